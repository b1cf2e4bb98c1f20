"""A gauge's error from the balance of flap moment and torque.

The lift that bends the blades also drives the rotor, so torque, pitch and speed fix the mean of the
three flap moments. A gauge that changes moves that mean by a third of its error. A blade that slips
in pitch changes the torque too, and at full load the controller puts most of both back.
"""

import math

import numpy as np

from edge.monitors.load_sensor.evidence import UNMEASURED, PhasorEstimate
from edge.monitors.load_sensor.recent import Channel, RecentTurns
from edge.operating_state import SAMPLES_PER_REVOLUTION
from edge.preprocessing.turns import BACKWARD
from firmware_io.block import Complexes, Flags, Floats

_FEWEST_TURNS = 8  # on either side of the change
_GUST_TURNS = 12  # over which the residuals are taken to be related
_HALF_PUT_BACK = math.radians(5)
_RISE = (np.arange(SAMPLES_PER_REVOLUTION) + 0.5) / SAMPLES_PER_REVOLUTION
_TRIANGLE = np.append(_RISE, 1 - _RISE) / SAMPLES_PER_REVOLUTION


def load_change(recent: RecentTurns, before: Flags, after: Flags) -> PhasorEstimate:
    """In the mean flap moment, as a share of it, beyond what the other signals account for.

    Their relation is fitted to these very turns, so it needs no Cp table or air density.
    """
    signals, is_after = _pairs(recent, before, after)
    flaps = signals[: Channel.SPEED]
    speed, pitch, torque, wind = signals[Channel.SPEED : Channel.FORE_AFT]
    if not (len(is_after) and speed.any() and torque.any()):
        return UNMEASURED
    first, second = (half.mean(axis=1) for half in np.split(speed, 2, axis=1))
    # Uneven wind gives more torque for the same mean load.
    uneven = (flaps - flaps.mean(axis=2, keepdims=True)).var(axis=0)
    inputs = [each @ _TRIANGLE for each in (torque, speed, pitch, pitch**2, uneven, wind)]
    load = flaps.mean(axis=0) @ _TRIANGLE
    size, sigma = _step(load, is_after, [*inputs, second**2 - first**2])
    usual = max(float(abs(load[is_after]).mean()), 1e-30)
    return PhasorEstimate(size / usual, sigma / usual)


def slip_share(recent: RecentTurns) -> float:
    """A slip in pitch moves the balance by this share of what a gauge would, to within half.

    Torque goes as the angle of attack times the inflow angle. So at a fixed torque, a degree of
    pitch takes attack / (attack + inflow) of a degree off the former: all of it at fine pitch.
    """
    return 1 / (1 + max(float(recent.samples[:, Channel.PITCH].mean()), 0.0) / _HALF_PUT_BACK)


def ripple_change(recent: RecentTurns, before: Flags, after: Flags) -> PhasorEstimate:
    """In the 1P of the speed, which the weight of an uneven rotor drives."""
    signals, is_after = _pairs(recent, before, after)
    if not (len(is_after) and signals[Channel.SPEED].any()):
        return UNMEASURED
    ripple = signals[Channel.SPEED] @ (_TRIANGLE * np.tile(BACKWARD, 2))
    return PhasorEstimate(*_step(ripple, is_after, []))


def _pairs(recent: RecentTurns, before: Flags, after: Flags) -> tuple[Floats, Flags]:
    """(channels, pairs of turns, 64), and which come after. None if either side has too few."""
    earlier, later = (recent.windows(2, 1, rows) for rows in (before, after))
    turns = np.concatenate([earlier, later])
    if min(len(earlier), len(later)) < _FEWEST_TURNS:
        turns = turns[:0]
    signals = np.concatenate([recent.samples[turns[:, 0]], recent.samples[turns[:, 1]]], axis=2)
    return signals.swapaxes(0, 1), after[turns[:, 0]]


def _step(
    values: Floats | Complexes, is_after: Flags, inputs: list[Floats]
) -> tuple[complex, float]:
    """By least squares. Its standard deviation, along one axis, is from Newey and West's window."""
    columns = [(each - each.mean()) / each.std() for each in inputs if np.ptp(each)]
    table = np.column_stack([is_after, np.ones(len(values)), *columns])
    solver = np.linalg.pinv(table, 1e-6)
    coefficients = solver @ values
    smoothed = np.convolve(values - table @ coefficients, np.ones(_GUST_TURNS))
    # The fit takes the most from just the slow residuals that matter here.
    freedom = max(len(values) - 2 * _GUST_TURNS - 2 * len(columns), 1) * (
        1 + np.iscomplexobj(values)
    )
    variance = float(np.sum(abs(smoothed) ** 2)) / _GUST_TURNS / freedom
    return complex(coefficients[0]), math.sqrt(variance * solver[0] @ solver[0]) + 1e-30
