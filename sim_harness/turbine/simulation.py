"""The running turbine."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from sim_harness.turbine import fields
from sim_harness.turbine.actuator import Actuator
from sim_harness.turbine.actuator_settings import ActuatorFault
from sim_harness.turbine.checks import ScenarioError
from sim_harness.turbine.constants import core_constants
from sim_harness.turbine.core import CHANNELS, Core
from sim_harness.turbine.designs import Floats
from sim_harness.turbine.faults import Event, Fault
from sim_harness.turbine.instruments import Instruments, signal_names
from sim_harness.turbine.rotor import load_table, steady_loads
from sim_harness.turbine.scenario import Scenario, Wind
from sim_harness.turbine.schedule import POWER_SHARE, STOP, Schedule
from sim_harness.turbine.sensors import VIBRATION, Sensors
from sim_harness.turbine.truth import Truth, read_truth
from sim_harness.turbine.tuning import WINDS, tune

RUN_IN_S = 90.0
_CALM = np.zeros((2, 1), np.float32)
_SNR_SAMPLE_S = 600.0


class Turbine:
    """Time starts at 0 with the turbine already settled in the scenario's first wind."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.design = scenario.design
        self.rate_hz = scenario.sensors.rate_hz
        self.signals = signal_names(scenario)
        *seeds, weather = np.random.SeedSequence(scenario.seed).spawn(5)
        start, wind, sea, noise = (np.random.Generator(np.random.SFC64(seed)) for seed in seeds)
        self._schedule = Schedule(scenario, weather)
        self._wind = fields.turbulence(self.design.radius, wind)
        self._sea = fields.sea(scenario.waves, sea) if scenario.waves else None
        self._instruments = Instruments(scenario, noise, _levels_for_snr(scenario))
        self._actuators: list[Actuator] = []
        self._actuator_faults: dict[int, ActuatorFault] = {}
        self._asked_ns = 0
        self._core = self._settled_core(start)
        for fault in scenario.actuator_faults:
            self.set_pitch_fault(fault)
        self.set_trim(scenario.trim_deg)
        self._run(-self._core.sample)

    @property
    def time_s(self) -> float:
        """The time of the next sample."""
        return self._core.sample / self.rate_hz

    def advance(self, seconds: float) -> dict[str, Floats]:
        """The samples of the next stretch, with "time". Parts of a sample carry over."""
        if not 0 <= seconds < math.inf:
            raise ScenarioError(f"cannot advance by {seconds} s")
        self._asked_ns += round(seconds * 1e9)
        first = self._core.sample
        count = math.floor(self._asked_ns * 1e-9 * self.rate_hz + 1e-3) - first
        time = np.arange(first, first + count) / self.rate_hz
        return {"time": time, **self._instruments.read(self._run(count))}

    def set_trim(self, offsets_deg: Sequence[float]) -> None:
        """Adds to the pitch demand while the turbine produces, down to `min_pitch_deg`."""
        if len(offsets_deg) != 3 or not all(abs(offset) <= 15 for offset in offsets_deg):
            raise ScenarioError(f"a trim is three offsets within 15°, not {offsets_deg}")
        self._core.set_trim([math.radians(offset) for offset in offsets_deg])

    def set_wind(self, wind: Wind, ramp_s: float = 30.0) -> None:
        """Goes over to this wind and stays there, whatever the scenario had planned."""
        if not 0 <= ramp_s < math.inf:
            raise ScenarioError(f"ramp_s must be 0 or more, not {ramp_s}")
        self._schedule.set_wind(self.time_s, wind, ramp_s)

    def add(self, episode: Fault | Event) -> None:
        """Schedules a fault, stop or curtailment. A start in the past means now."""
        if episode.end_s is None or episode.end_s > self.time_s:
            episode = replace(episode, start_s=max(episode.start_s, self.time_s))
            self._schedule.set_episodes(self.time_s, [*self._schedule.episodes, episode])

    def clear(self, kind: type[Fault | Event]) -> None:
        """Ends every fault or event of this class, as a repair would."""
        kept = [episode for episode in self._schedule.episodes if not isinstance(episode, kind)]
        self._schedule.set_episodes(self.time_s, kept)

    def set_pitch_fault(self, fault: ActuatorFault | None) -> None:
        """Replaces the fault of that blade's actuator. None repairs all three."""
        if not self._actuators:
            raise ScenarioError("a pitch-system fault needs a scenario with an actuator")
        if fault is None:
            self._actuator_faults.clear()
            for actuator in self._actuators:
                actuator.set_fault(None)
        else:
            self._actuator_faults[fault.blade] = fault
            self._actuators[fault.blade - 1].set_fault(fault)

    def truth(self) -> Truth:
        now = self.time_s
        episodes = self._schedule.episodes
        return read_truth(
            self.scenario,
            now,
            self._core.mode,
            self._schedule.reach(now).at(now),
            np.array(self._core.applied_trim),
            tuple(each for each in episodes if isinstance(each, Fault) and each.active(now)),
            tuple(
                fault
                for fault in self._actuator_faults.values()
                if fault.start_s <= now and (fault.end_s is None or now < fault.end_s)
            ),
        )

    def _settled_core(self, rng: np.random.Generator) -> Core:
        scenario, design, inputs = self.scenario, self.design, self._schedule.piece.values
        tuning, wind = tune(design, scenario.waves is not None), scenario.wind.speed
        producing = design.cut_in <= wind < design.cut_out and not inputs[STOP]
        speed, pitch, thrust, torque = 0.0, math.radians(88), 0.0, 0.0
        if producing:
            speed = float(np.interp(wind, WINDS, tuning.speeds))
            pitch = float(np.interp(wind, WINDS, tuning.pitches))
            thrust, torque = map(float, steady_loads(design, wind, speed, pitch))
            torque = min(max(torque, 0.0), design.rated_torque * inputs[POWER_SHARE])
        first = -round(RUN_IN_S * self.rate_hz)
        if scenario.actuator is not None:
            load = 0.22 * thrust * design.radius
            for blade in range(3):
                actuator = Actuator(scenario.actuator, None, [scenario.seed, blade], pitch, load)
                actuator.time_s = first / self.rate_hz
                self._actuators.append(actuator)
        return Core(
            core_constants(design, scenario),
            load_table(design),
            self._actuators,
            sample=first,
            producing=producing,
            wind=wind,
            azimuth=rng.uniform(0, 2 * math.pi),
            speed=speed,
            pitch=pitch,
            torque=torque,
            thrust=thrust,
            seeds=rng.integers(1, 2**32, 4).tolist(),
        )

    def _run(self, count: int) -> Floats:
        out, done = np.empty((len(CHANNELS), count)), 0
        wind, sea = self._wind, self._sea
        while done < count:
            piece = self._schedule.reach(self.time_s)
            left = (piece.end_s - self.time_s) * self.rate_hz
            stop = count if left > count - done else done + max(math.ceil(left - 1e-4), 1)
            done, wind_ran_out = self._core.run(
                out,
                done,
                stop,
                piece.values,
                piece.slopes,
                piece.start_s,
                wind.window,
                wind.origin,
                sea.window if sea else _CALM,
                sea.origin if sea else 0,
            )
            if done < stop:
                (wind if wind_ran_out or sea is None else sea).move_on()
        return out


def _levels_for_snr(scenario: Scenario) -> dict[str, float]:
    """Noise levels from the variance of each vibration signal over the first ten minutes."""
    sensors = scenario.sensors
    if sensors.snr_db is None:
        return {}
    ideal = Sensors(add=VIBRATION, rate_hz=sensors.rate_hz, noise=0.0)
    signals = Turbine(replace(scenario, sensors=ideal)).advance(_SNR_SAMPLE_S)
    return {name: float(signals[name].std()) * 10 ** (-sensors.snr_db / 20) for name in VIBRATION}
