"""Three per-blade values as one complex number, and back.

A collective value leaves no 1P, so three offsets that sum to zero are one point in the rotor's
plane: blade i's offset is that point's component along blade i.
"""

import cmath
import math
from collections.abc import Sequence

from edge.config.turbine import Conventions
from firmware_io.commands import Offsets

# The 95 % half-width of one real component, for a complex error of standard deviation 1.
HALF_WIDTH = 1.96 / math.sqrt(2)
# The spread of the three offsets is at most this times the point's distance from the centre.
SPREAD_PER_SIZE = math.sqrt(3)


class Rotor:
    def __init__(self, conventions: Conventions) -> None:
        self.directions = [cmath.rect(1.0, angle) for angle in conventions.blade_angles]

    def point(self, offsets: Sequence[float]) -> complex:
        return 2 / 3 * sum(d * value for d, value in zip(self.directions, offsets, strict=True))

    def offsets(self, point: complex) -> Offsets:
        first, second, third = ((point / direction).real for direction in self.directions)
        return first, second, third

    def spread(self, point: complex) -> float:
        offsets = self.offsets(point)
        return max(offsets) - min(offsets)

    def odd_blade(self, point: complex) -> int:
        """The blade that differs most from the other two, either way."""
        sizes = [abs(offset) for offset in self.offsets(point)]
        return sizes.index(max(sizes)) + 1

    def nearest_blade(self, point: complex) -> int:
        offsets = self.offsets(point)
        return offsets.index(max(offsets)) + 1

    def counterweights(self, imbalance: complex) -> Offsets:
        """The least mass moment to add to each blade that cancels the imbalance."""
        first, second, third = (2 / 3 * excess for excess in self.offsets(imbalance))
        heaviest = max(first, second, third)
        return heaviest - first, heaviest - second, heaviest - third
