"""The course of the wind over a run, as waypoints with straight lines between them."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from sim_harness.turbine.designs import Floats
from sim_harness.turbine.faults import Stop
from sim_harness.turbine.scenario import Scenario, Weather, Wind

Waypoint = tuple[float, Floats]

HOUR = 3600.0
_STEP_S = 300.0
_STORM_S = 6 * HOUR
_STORM_SPEED = 31.0


def as_vector(wind: Wind) -> Floats:
    angles = math.radians(wind.yaw_deg), math.radians(wind.upflow_deg)
    return np.array([wind.speed, wind.deviation, wind.shear, *angles, wind.air_density])


def waypoints(scenario: Scenario, rng: np.random.Generator) -> Iterator[Waypoint]:
    """The first is at time 0. After the last, the wind stays as it is."""
    now = as_vector(scenario.wind)
    yield 0.0, now
    if scenario.weather is not None:
        yield from _wander(scenario.wind, scenario.weather, rng)
    for change in scenario.wind_changes:
        yield change.at_s, now
        now = as_vector(change.wind)
        yield change.at_s + change.ramp_s, now


def _wander(start: Wind, weather: Weather, rng: np.random.Generator) -> Iterator[Waypoint]:
    """Each quantity is a unit Ornstein-Uhlenbeck process; two of them make a Rayleigh speed."""
    scale = weather.mean_speed / math.sqrt(math.pi / 2)
    hours = np.array([weather.persistence_h, weather.persistence_h, 2, 6, 0.2, 12, 72])
    kept = np.exp(-_STEP_S / (hours * HOUR))
    fresh = np.sqrt(1 - kept**2)
    state = np.array([start.speed / scale, 0, 0, 0, 0, 0, 0])
    storm_s = _wait(weather.hours_between_storms, rng)
    for step in count(1):
        time_s = step * _STEP_S
        state = kept * state + fresh * rng.standard_normal(len(state))
        east, north, gusts, shear, yaw, upflow, density = state.tolist()
        speed = min(scale * math.hypot(east, north), 40.0)
        if time_s > storm_s + _STORM_S:
            storm_s = time_s + _wait(weather.hours_between_storms, rng)
        elif time_s > storm_s:
            speed += (_STORM_SPEED - speed) * math.sin(math.pi * (time_s - storm_s) / _STORM_S) ** 2
        vector = as_vector(Wind(speed=speed, turbulence=start.turbulence))
        vector[1] *= math.exp(0.2 * gusts)
        vector[2:] = (
            start.shear + 0.06 * shear,
            math.radians(start.yaw_deg + weather.yaw_wander_deg * yaw),
            math.radians(start.upflow_deg + 0.5 * upflow),
            start.air_density + 0.03 * density,
        )
        yield time_s, vector


def random_stops(weather: Weather | None, rng: np.random.Generator) -> Iterator[Stop]:
    time_s = 0.0
    while weather is not None and weather.hours_between_stops is not None:
        start_s = time_s + _wait(weather.hours_between_stops, rng)
        time_s = start_s + rng.uniform(0.1, 1.5) * HOUR
        yield Stop(
            start_s=start_s, end_s=time_s, reason="grid" if rng.random() < 0.5 else "service"
        )


def _wait(mean_hours: float | None, rng: np.random.Generator) -> float:
    return math.inf if mean_hours is None else rng.exponential(mean_hours * HOUR)
