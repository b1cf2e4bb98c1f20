"""What the data sheet alone says of each signal's 1P, and how far each of its inputs may be off.

A pitch error is a moment that turns with the rotor, and a mass imbalance a force. Both act on the
tower's first mode, and on a floater's platform. docs/methods/imbalance.md has the equations.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edge.config.turbine import Turbine
from edge.monitors.imbalance.batches import Conditions
from edge.monitors.imbalance.channels import BY_NAME, FLAP, FORE_AFT, NOD, PAIR, SIDE_SIDE, SPEED
from edge.monitors.imbalance.datasheet import RPM, DataSheet
from firmware_io.block import Complexes, Floats

GRAVITY = 9.81
_POWER_COEFFICIENT = 0.44  # electrical, at rated wind
_MODE_SHAPE = 1.05**2  # hub and sensor sit above the tower top, where the mode moves 5 % more
_PLATFORM_RAD_S = math.tau / 28  # platforms are built to pitch and roll more slowly than waves
# Stiffnesses scale with the rated torque.
_TWIST_PER_TORQUE, _MOUNTS_PER_TORQUE = 550.0, 1100.0
_PAIR_APART_M = 2.0
_CONE_ARM = 0.035  # in radii
# What no data sheet gives: the usual value, and its standard deviation between turbines.
_TYPICAL = {
    "lift": (0.0126, 0.0016),  # moment for a degree, over πR³U²
    "slope": (1.58, 0.2),  # the tower top's rotation for each metre it moves, times hub height
    "damping": (1.4, 0.5),  # fore-aft, over that of the rotor's thrust alone
    "platform": (0.55, 0.22),  # the tower's modal mass over the platform's, as felt at the hub
    "overhang": (0.14, 0.08),  # of the centrifugal force, the share that nods the tower
    "control": (0.2, 0.1),  # what is left of the pitch controller's answer to gravity's torque
}
_GRAVITY_SHARE = {True: (1.0, 0.15), False: (0.0, 0.0), None: (0.5, 0.4)}
_FIGURES = DataSheet._fields[:-1]
UNCERTAIN_INPUTS = len(_FIGURES) + len(_TYPICAL) + 1

_Numbers = NDArray[np.inexact]
_Parts = tuple[_Numbers, _Numbers, _Numbers, _Numbers]  # per degree, per kg·m, and the two units


@dataclass(frozen=True)
class Expected:
    """One channel's 1P at each operating point, over the rotor speed to its exponent.

    Row 0 is what is expected. Each further row has one uncertain input off by its standard
    deviation.
    """

    per_deg: Complexes
    per_kgm: Complexes
    pitch_unit: Complexes  # (points): the scale of what this model leaves out
    mass_unit: Complexes


def wake(pitch_deg: Floats) -> Floats:
    """At full thrust the wake takes back about a third of any change in lift."""
    return 1.12 - 0.39 * np.exp(-np.maximum(pitch_deg, 0) / 12)


def expect(
    turbine: Turbine, sheet: DataSheet, points: Sequence[Conditions], names: Sequence[str]
) -> dict[str, Expected]:
    inputs = _inputs(sheet, turbine.accelerometers_read_gravity)
    speed = np.array([at.speed_rad_s for at in points])
    pitch_deg = np.maximum([at.pitch_deg for at in points], 0)
    radius, rated_speed = inputs["rotor_radius_m"], inputs["rated_speed_rpm"] * RPM
    moment = _moment_per_deg(inputs, speed, pitch_deg) * [at.relative_density for at in points]
    # Lift drives the blade round ever more as it feathers, and points outwards as it bends.
    thrust = np.minimum(speed / rated_speed, 1) ** 2 * np.exp(-pitch_deg / 9)
    sideways = (0.02 + 0.039 * pitch_deg + 1j * (0.28 * thrust - 0.22)) * moment / radius

    thrust_per_speed = 6 * math.degrees(1) * moment / (speed * radius**2)
    fore_aft = _Support(turbine, inputs, speed, inputs["damping"] * thrust_per_speed)
    side_side = _Support(turbine, inputs, speed, 0.1 * thrust_per_speed)
    spin = _MODE_SHAPE * speed**2
    controlled = np.minimum(pitch_deg / 6, 1) * (1.25 / rated_speed) * np.exp(-0.25j)
    nodding = spin * (inputs["overhang"] + inputs["control"] * controlled)

    torque = 1e3 * inputs["rated_power_kw"] / rated_speed
    ripple = 1 / ((turbine.drivetrain_inertia_kgm2 or math.inf) * speed) + 0 * moment

    def twist() -> Complexes:
        return np.asarray(-1j * moment * speed**2 / (_TWIST_PER_TORQUE * torque))

    def housing() -> Complexes:
        return np.asarray(-moment * speed / (_MOUNTS_PER_TORQUE * torque) * np.exp(-0.1j * speed))

    def by_shaft(per_deg: _Numbers) -> _Parts:
        # A coned blade's extra mass spins outside the hub's plane, and so bends the shaft a little.
        per_kgm = -_CONE_ARM * radius * speed**2 / moment * per_deg
        return per_deg, per_kgm, per_deg, per_kgm

    table: dict[str, Callable[[], _Parts]] = {
        FORE_AFT: lambda: (
            -moment * fore_aft.acceleration(by_moment=True),
            nodding * fore_aft.acceleration(),
            -moment * fore_aft.unit * fore_aft.slope,
            spin * fore_aft.unit,
        ),
        NOD: lambda: (
            -moment * fore_aft.nod(by_moment=True),
            nodding * fore_aft.nod(),
            -moment * fore_aft.unit * fore_aft.slope**2,
            spin * fore_aft.unit * fore_aft.slope,
        ),
        SIDE_SIDE: lambda: (
            sideways * (sway := side_side.acceleration()),
            1j * spin * sway,
            moment / radius * side_side.unit,
            spin * side_side.unit,
        ),
        SPEED: lambda: (
            0.02 * (0.75 - 0.65j) * moment * ripple,
            -GRAVITY * ripple,
            0.025 * moment * ripple,
            ripple * GRAVITY,
        ),
        "shaft_tilt_moment": lambda: by_shaft(-moment),
        "shaft_yaw_moment": lambda: by_shaft(1j * moment),
        FLAP: lambda: by_shaft(-0.96 * moment),
        "yaw_acceleration": lambda: by_shaft(twist()),
        PAIR: lambda: by_shaft(-_PAIR_APART_M * twist()),
        "gearbox_lateral_velocity": lambda: by_shaft(housing()),
        "gearbox_vertical_velocity": lambda: by_shaft(-1j * housing()),
        "gearbox_axial_velocity": lambda: by_shaft(0.01 * housing()),
    }
    found = {}
    for name in names:
        scale = complex(1) / speed ** BY_NAME[name].speed_exponent
        per_deg, per_kgm, pitch_unit, mass_unit = table[name]()
        found[name] = Expected(
            per_deg * scale, per_kgm * scale, pitch_unit[0] * scale, mass_unit[0] * scale
        )
    return found


@lru_cache(maxsize=8)
def _inputs(sheet: DataSheet, reads_gravity: bool | None) -> dict[str, Floats]:
    """Each as a column: its value, but for the one row in which it is off."""
    figures = {
        key: (each.value, each.value * each.error)
        for key, each in zip(_FIGURES, sheet, strict=False)
    }
    gravity = _GRAVITY_SHARE[reads_gravity]
    inputs = {**figures, **_TYPICAL, "gravity": gravity}
    values, errors = np.array(list(inputs.values())).T
    varied = values + np.vstack([np.zeros(UNCERTAIN_INPUTS), np.diag(errors)])
    return {key: varied[:, [column]] for column, key in enumerate(inputs)}


def _moment_per_deg(inputs: dict[str, Floats], speed: Floats, pitch_deg: Floats) -> Floats:
    """The 1P shaft moment in standard air. Blades are sized to make rated power at rated speed."""
    radius, rated_speed = inputs["rotor_radius_m"], inputs["rated_speed_rpm"] * RPM
    area = np.pi * radius**2
    rated_wind = np.cbrt(1e3 * inputs["rated_power_kw"] / (0.5 * 1.225 * area * _POWER_COEFFICIENT))
    # A rotor whose tip speed is capped reaches rated speed in less than rated wind.
    capped = np.sqrt(np.clip(rated_speed * radius / rated_wind, 6, 9) / 7.3)
    wind = rated_wind * speed / rated_speed
    return np.asarray(inputs["lift"] * area * radius * wind**2 * capped * wake(pitch_deg))


class _Support:
    """What an accelerometer at the hub reads for a unit force or moment there, in one direction."""

    def __init__(
        self, turbine: Turbine, inputs: dict[str, Floats], speed: Floats, damping: Floats
    ) -> None:
        mass, height = inputs["tower_modal_mass_kg"], inputs["hub_height_m"]
        natural = math.tau * inputs["tower_frequency_hz"]
        self.slope = inputs["slope"] / height
        bending = -(speed**2) / (
            mass * (natural**2 - speed**2 + 0.02j * natural * speed) + 1j * damping * speed
        )
        self._modes = [(bending, self.slope)]
        # As the nacelle tilts, the sensor's axis dips into gravity.
        self._tilt = inputs["gravity"] * GRAVITY / speed**2
        self.unit: _Numbers
        if turbine.floating:
            detuning = np.maximum(1 - (_PLATFORM_RAD_S / speed) ** 2, 0.3)
            rigid = inputs["platform"] / (mass * detuning)
            self._modes.append((rigid, 0.75 / height))
            self.unit = np.abs(bending) + rigid  # the modes partly cancel, and their errors do not
        else:
            self.unit = self.acceleration()

    def acceleration(self, *, by_moment: bool = False) -> Complexes:
        terms = (mode * ((1 + self._tilt * at) * at**by_moment) for mode, at in self._modes)
        return np.asarray(sum(terms))

    def nod(self, *, by_moment: bool = False) -> Complexes:
        return np.asarray(sum(mode * slope ** (1 + by_moment) for mode, slope in self._modes))
