"""The core's slow inputs: wind, faults and events, in straight pieces.

Pieces begin at times that the scenario fixes, so no result depends on how a run is cut.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sim_harness.turbine.designs import Floats
from sim_harness.turbine.faults import (
    Curtailment,
    Event,
    Fault,
    GaugeFault,
    Icing,
    MassImbalance,
    PitchMisalignment,
    Stop,
    YawError,
)
from sim_harness.turbine.scenario import Scenario, Wind
from sim_harness.turbine.weather import Waypoint, as_vector, random_stops, waypoints

# Places in the vector, which match `Inputs` in state.pxi. A triple is named by its first place.
SPEED, DEVIATION, SHEAR, YAW, UPFLOW, DENSITY = range(6)
MISALIGNMENT, EXTRA_MOMENT, LIFT_LOSS, GAUGE_GAIN, GAUGE_OFFSET, GAUGE_FROZEN = range(6, 24, 3)
STOP, SERVICE, POWER_SHARE, ICED, SIZE = range(24, 29)


@dataclass(frozen=True)
class Piece:
    start_s: float
    end_s: float
    values: Floats
    slopes: Floats

    def at(self, time_s: float) -> Floats:
        return self.values + self.slopes * (time_s - self.start_s)


class Schedule:
    def __init__(self, scenario: Scenario, seed: np.random.SeedSequence) -> None:
        wind_rng, stop_rng = map(np.random.default_rng, seed.spawn(2))
        self._moment_per_percent = scenario.design.blade_moment_about_shaft / 100
        self._flap_gains = scenario.sensors.flap_gains
        self.episodes: list[Fault | Event] = [*scenario.faults, *scenario.events]
        self._stops = random_stops(scenario.weather, stop_rng)
        self._stop = next(self._stops, None)
        self._follow(waypoints(scenario, wind_rng))
        self.piece = self._piece_from(0.0)

    def reach(self, time_s: float) -> Piece:
        """The piece that holds this time, which must not go back."""
        while time_s >= self.piece.end_s:
            self.piece = self._piece_from(self.piece.end_s)
        return self.piece

    def set_wind(self, time_s: float, wind: Wind, ramp_s: float) -> None:
        self.reach(time_s)
        now, _ = self._wind(time_s)
        self._follow(iter([(time_s, now), (time_s + ramp_s, as_vector(wind))]))
        self.piece = self._piece_from(time_s)

    def set_episodes(self, time_s: float, episodes: list[Fault | Event]) -> None:
        self.reach(time_s)
        self.episodes = episodes
        self.piece = self._piece_from(time_s)

    def _follow(self, course: Iterator[Waypoint]) -> None:
        self._course = course
        self._ahead = self._behind = next(course)

    def _wind(self, time_s: float) -> tuple[Floats, Floats]:
        while time_s >= self._ahead[0]:
            self._behind = self._ahead
            self._ahead = next(self._course, (math.inf, self._behind[1]))
        (start_s, start), (end_s, end) = self._behind, self._ahead
        slopes = (end - start) / (end_s - start_s)
        return start + slopes * (time_s - start_s), slopes

    def _piece_from(self, time_s: float) -> Piece:
        values, slopes = np.zeros(SIZE), np.zeros(SIZE)
        values[:MISALIGNMENT], slopes[:MISALIGNMENT] = self._wind(time_s)
        values[GAUGE_GAIN : GAUGE_GAIN + 3] = self._flap_gains
        values[POWER_SHARE] = 1.0
        while self._stop is not None and time_s >= (self._stop.end_s or math.inf):
            self._stop = next(self._stops, None)

        corners = [self._ahead[0]]
        for episode in self.episodes + ([self._stop] if self._stop else []):
            corners += [episode.start_s, episode.end_s or math.inf]
            if isinstance(episode, Icing):
                corners.append(episode.start_s + episode.growth_s)
            if episode.active(time_s):
                self._apply(episode, time_s, values, slopes)
        return Piece(time_s, min(corner for corner in corners if corner > time_s), values, slopes)

    def _apply(self, episode: Fault | Event, time_s: float, values: Floats, slopes: Floats) -> None:
        age_s = time_s - episode.start_s
        match episode:
            case PitchMisalignment():
                values[MISALIGNMENT : MISALIGNMENT + 3] += np.radians(episode.offsets_deg)
            case MassImbalance():
                moment = episode.kgm + episode.percent * self._moment_per_percent
                values[EXTRA_MOMENT + episode.blade - 1] += moment
            case Icing():
                growing = time_s < episode.start_s + episode.growth_s
                rate = 1 / episode.growth_s if growing else 0.0
                for place, per_percent in (
                    (EXTRA_MOMENT, self._moment_per_percent),
                    (LIFT_LOSS, episode.lift_loss_per_percent),
                ):
                    full = per_percent * np.array(episode.mass_percent)
                    values[place : place + 3] += full * (age_s * rate if growing else 1.0)
                    slopes[place : place + 3] += full * rate
                values[ICED] = max(values[ICED], episode.flagged)
            case YawError():
                values[YAW] += math.radians(episode.angle_deg)
            case GaugeFault():
                blade = episode.blade - 1
                values[GAUGE_GAIN + blade] *= episode.gain
                values[GAUGE_OFFSET + blade] += episode.offset_nm + episode.drift_nm_per_s * age_s
                slopes[GAUGE_OFFSET + blade] += episode.drift_nm_per_s
                values[GAUGE_FROZEN + blade] = max(values[GAUGE_FROZEN + blade], episode.frozen)
            case Stop():
                values[STOP] = 1.0
                values[SERVICE] = max(values[SERVICE], episode.reason == "service")
            case Curtailment():
                values[POWER_SHARE] = min(values[POWER_SHARE], episode.power_share)
