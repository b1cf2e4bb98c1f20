"""Checks the signals against one another and against the `[turbine]` table."""

import cmath
import math
from collections.abc import Iterator, Mapping

import numpy as np

from edge.config import Config
from firmware_io.block import Floats
from firmware_io.reader import NEVER_STILL
from firmware_io.signals import per_blade

TURNING = 0.05  # rad/s
_MIX_UPS = {
    "rpm and rad/s": 30 / math.pi,
    "degrees and radians": 180 / math.pi,
    "rpm and revolutions a second": 60.0,
    "revolutions and radians": math.tau,
    "kilo and plain units": 1000.0,
}


def physics_hints(signals: Mapping[str, Floats], rate_hz: float, config: Config) -> Iterator[str]:
    signals = {name: values for name, values in signals.items() if np.isfinite(values).sum() > 4}
    usual = {name: float(np.nanmedian(values)) for name, values in signals.items()}
    turn_rate = _turn_rate(signals, rate_hz, config)
    speed = usual.get("rotor_speed", turn_rate)
    if speed is None:
        return
    if max(abs(speed), abs(turn_rate or 0.0)) < TURNING:
        yield "the rotor stands still: check again while it turns, for the direction and the units"
        return
    if usual.get("rotor_speed", 0.0) < -TURNING:
        yield "rotor_speed is negative: if the turbine is producing, give it a negative scale"
    if turn_rate is not None and abs(turn_rate) >= TURNING / 60:
        direction = "rising" if turn_rate > 0 else "falling"
        if direction != config.conventions.azimuth_direction:
            yield f'the azimuth is {direction}: set conventions.azimuth_direction = "{direction}"'
        yield from _disagreement("rotor_speed", abs(speed), "the azimuth's rate", abs(turn_rate))
    yield from _drivetrain_hints(usual, abs(turn_rate or speed), config)
    yield from _blade_hints(signals, turn_rate or 0.0, config)
    for name, values in signals.items():
        if name.endswith(NEVER_STILL) and np.nanmin(values) == np.nanmax(values):
            yield f"{name} never changes while the rotor turns: is it connected?"


def _turn_rate(signals: Mapping[str, Floats], rate_hz: float, config: Config) -> float | None:
    if "azimuth" in signals:
        steps = (np.diff(signals["azimuth"]) + math.pi) % math.tau - math.pi
    elif "azimuth_counts" in signals and (counts := config.azimuth.counts_per_revolution):
        steps = np.diff(signals["azimuth_counts"]) * math.tau / counts
    else:
        return None
    steps = steps[np.isfinite(steps)]
    if not len(steps):
        return None
    # The mean, since a coarse or slowly renewed angle moves in jumps; but without the wraps.
    ordinary = np.abs(steps) <= 4 * np.percentile(np.abs(steps), 95)
    return float(steps[ordinary].mean() * rate_hz)


def _disagreement(name: str, value: float, other: str, expected: float) -> Iterator[str]:
    if not value > 0 < expected or abs(math.log(value / expected)) < 0.2:
        return
    ratio = value / expected
    size = abs(math.log(ratio))
    near = ", or ".join(pair for pair, by in _MIX_UPS.items() if abs(size - math.log(by)) < 0.15)
    fix = f"a unit mixes up {near}" if near else "check their units and scales, and rate_hz"
    yield f"{name} is {ratio:.3g} times {other}: {fix}"


def _drivetrain_hints(usual: Mapping[str, float], speed: float, config: Config) -> Iterator[str]:
    turbine = config.turbine
    if turbine.rated_speed_rpm and speed * 30 / math.pi > 1.5 * turbine.rated_speed_rpm:
        yield "the rotor seems to turn far above turbine.rated_speed_rpm: check the unit"
    generator_speed = abs(usual.get("generator_speed", 0.0))
    if turbine.gear_ratio:
        geared = speed * turbine.gear_ratio
        yield from _disagreement(
            "generator_speed", generator_speed, "the rotor's speed by turbine.gear_ratio", geared
        )
        generator_speed = geared
    power, torque = usual.get("power", 0.0), usual.get("generator_torque", 0.0)
    shaft_power = torque * generator_speed
    rated_w = 1e3 * (turbine.rated_power_kw or 200.0)
    if max(power, shaft_power) > 0.1 * rated_w:  # below this, losses blur the comparison
        yield from _disagreement("power", power, "torque by speed", 0.93 * shaft_power)
    if turbine.rated_power_kw and power > 1.5 * rated_w:
        yield "power is far above turbine.rated_power_kw: check the unit"
    if turbine.rotor_radius_m and power > 0.1 * rated_w:
        # A producing rotor's flap moment is of the order of its torque.
        for name in per_blade("flap_moment"):
            if name in usual and abs(usual[name]) < 0.01 * power / speed:
                yield f'{name} is far too small for this power: try unit = "kN*m"'


def _blade_hints(signals: Mapping[str, Floats], turn_rate: float, config: Config) -> Iterator[str]:
    """Gravity bends each blade edgewise once a turn, which shows where the blade is."""
    names = per_blade("edge_moment")[:2]
    if "azimuth" not in signals or not all(name in signals for name in names):
        return
    azimuth = signals["azimuth"] - math.radians(config.conventions.blade1_up_deg)
    phasors = [_gravity(math.copysign(1, turn_rate) * azimuth, signals[name]) for name in names]
    if phasors[0] is None or phasors[1] is None:
        return
    lead_deg = math.degrees(cmath.phase(phasors[1] / phasors[0]))
    order = "ahead" if lead_deg > 0 else "behind"
    if abs(abs(lead_deg) - 120) < 30 and order != config.conventions.blade2:
        yield (
            f'the edge moments put blade 2 {order}: set conventions.blade2 = "{order}", '
            "or the wrong blade will be named"
        )
    off_deg = math.degrees(cmath.phase(phasors[0])) % 180 - 90  # whichever sign the gauge has
    if abs(off_deg) > 35:  # shear alone gives up to 25° in a storm; a wrong blade gives 60°
        yield (
            f"blade 1's edge moment is {abs(off_deg):.0f}° out of step with the azimuth: "
            "check conventions.blade1_up_deg and delay_s"
        )


def _gravity(azimuth: Floats, moment: Floats) -> complex | None:
    """The 1P phasor, if there is a whole turn and 1P is most of the signal."""
    known = np.isfinite(azimuth + moment)
    azimuth, moment = azimuth[known], moment[known]
    if len(moment) < 8 or np.ptp(np.unwrap(azimuth)) < math.tau:
        return None
    basis = np.column_stack([np.cos(azimuth), -np.sin(azimuth), np.ones(len(moment))])
    weights = np.linalg.lstsq(basis, moment)[0]
    is_clear = np.var(moment - basis @ weights) < 0.3 * np.var(moment)
    return complex(weights[0], weights[1]) if is_clear else None
