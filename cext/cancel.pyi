from collections.abc import Sequence

from cext.arrays import Complexes, Floats

def cancel_gusts(
    gram: Complexes,
    cross: Complexes,
    memory: float,
    references: Sequence[int],
    tested: Sequence[tuple[int, int]],
    phasors: Complexes,
    neighbours: Complexes,
    floor: Floats,
    earlier: Complexes | None = None,
    earlier_noise: Complexes | None = None,
) -> list[tuple[complex, float, float, complex, float]]: ...
