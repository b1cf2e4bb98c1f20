"""Wind series A to G of Bertelè, Bottasso and Cacciola, "Automatic detection and correction of
pitch misalignment in wind turbine rotors": one wind for each step of a rebalancing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from sim_harness.turbine import PitchMisalignment, Scenario, Wind, WindChange
from sim_harness.turbine.faults import Triple


@dataclass(frozen=True)
class Series:
    misalignment_deg: Triple
    winds: tuple[Wind, ...]

    def with_turbulence(self, intensity: float) -> "Series":
        winds = tuple(replace(wind, turbulence=intensity) for wind in self.winds)
        return Series(self.misalignment_deg, winds)

    def scenario(self, seed: int = 0, step_s: float = 600.0) -> Scenario:
        """The wind moves on every `step_s`, and the last one stays."""
        return Scenario(
            seed=seed,
            wind=self.winds[0],
            wind_changes=tuple(
                WindChange(at_s=step * step_s, wind=wind, ramp_s=min(30.0, step_s / 2))
                for step, wind in enumerate(self.winds[1:], 1)
            ),
            faults=(PitchMisalignment(offsets_deg=self.misalignment_deg),),
        )


def _series(
    misalignment_deg: Triple,
    turbulence: float,
    speeds: Sequence[float],
    yaws: Sequence[float],
    shears: Sequence[float],
    thin_air: Sequence[int] = (),
    downflow: Sequence[int] = (),
) -> Series:
    """The last two list the steps with a density of 1.1 kg/m³, and with an upflow of -4°."""
    winds = (
        Wind(
            speed=speed,
            turbulence=turbulence,
            yaw_deg=yaw,
            shear=shear,
            air_density=1.1 if step in thin_air else 1.225,
            upflow_deg=-4.0 if step in downflow else 0.0,
        )
        for step, (speed, yaw, shear) in enumerate(zip(speeds, yaws, shears, strict=True))
    )
    return Series(misalignment_deg, tuple(winds))


_CHANGING = (15, 7, 7, 15, 15)

SERIES = {
    "A": _series((2, 0.5, -1.5), 0.05, [7] * 4, (0, 10, 0, 10), (0.2, 0.4, 0.2, 0.2)),
    "B": _series((0.5, -1.5, 2), 0.12, [7] * 4, [10] * 4, (0.4, 0.4, 0.4, 0.2)),
    "C": _series((2, 0.5, -1.5), 0.05, [15] * 4, (0, 0, 10, 10), (0.2, 0.2, 0.4, 0.2)),
    "D": _series((0.5, 2, -1.5), 0.12, [15] * 5, (0, 10, 0, 0, 0), (0.2, 0.4, 0.2, 0.2, 0.2)),
    "E": _series(
        (2, 0.5, -1.5), 0.05, _CHANGING, (0, 10, 0, 10, 0), (0.2, 0.4, 0.2, 0.4, 0.2), thin_air=[2]
    ),
    "F": _series(
        (1, 2, -1.5), 0.12, _CHANGING, (10, 10, 0, 10, 0), (0.4, 0.4, 0.2, 0.4, 0.2), thin_air=[2]
    ),
    # The paper runs this one with no turbulence, and again with 5 %.
    "G": _series(
        (-1, 0, 0),
        0.0,
        speeds=(15, 11, 11, 15, 11, 15, 15, 11, 15),
        yaws=(0, 0, 10, 10, 0, 10, 0, 10, 10),
        shears=(0.4, 0.2, 0.4, 0.2, 0.2, 0.2, 0.4, 0.4, 0.2),
        thin_air=(0, 2, 5, 7, 8),
        downflow=(0, 6),
    ),
}
