from cext.arrays import Complexes, Floats

def pooled(
    phasors: Complexes,
    neighbours: Complexes,
    floor: Floats,
    scale: float,
    share: float = 1.0,
    old_phasors: Complexes | None = None,
    old_noise: Complexes | None = None,
) -> tuple[Complexes, Complexes]: ...
