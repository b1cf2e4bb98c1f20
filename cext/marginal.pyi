from collections.abc import Sequence

from cext.arrays import Complexes

class Marginal:
    def __init__(
        self,
        means: Complexes,
        errors: Complexes,
        values: Complexes,
        shifts: Complexes,
        prior: Complexes,
        precision: Complexes,
    ) -> None: ...
    def cost(self, x: Complexes) -> tuple[float, float]: ...
    def linearize(self, x: Complexes) -> tuple[Complexes, Complexes, Complexes, Complexes]: ...
    def newton_step(self, x: Complexes, free: Sequence[int]) -> tuple[Complexes, float]: ...
    def least_squares(
        self, fixed: Complexes, free: Sequence[int], rounds: int
    ) -> tuple[Complexes, Complexes]: ...

def use_vector_instructions(wanted: bool = True) -> bool: ...
