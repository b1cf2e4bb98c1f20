"""Mehlan and Nejad's amplitude test and our 1P test, each on the same sets of sensors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import msgspec

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config
from edge.findings import Findings
from edge.monitors.imbalance.amplitude import GEARBOX, SWAY, AmplitudeMonitor
from edge.monitors.imbalance.channels import FORE_AFT
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from edge.monitors.thresholds import normal_threshold
from sim_harness.campaigns._imbalance import Replay, findings_of, with_detection, with_only

RISK = 1e-4  # of a false alarm in one test, as in the paper
# Both methods also get the azimuth and the operating signals: speed, power, pitch and wind.
SENSOR_SETS = {
    "side-side alone": (SWAY,),
    "both accelerometers": (SWAY, FORE_AFT),
    "gearbox sensor": (GEARBOX,),
    "accelerometers and shaft moments": (SWAY, FORE_AFT, "shaft_tilt_moment", "shaft_yaw_moment"),
}
_SENSORS = ("acceleration", "gearbox", "shaft", "flap", "edge")


def our_findings(
    replay: Replay, names: Sequence[str], config: Config, calibration: Calibration
) -> Findings:
    monitor = ImbalanceMonitor(with_detection(config, probability_per_test=RISK), calibration)
    return findings_of(monitor, with_only(replay, names, _SENSORS))


def _as_sway(replay: Replay, name: str) -> Replay:
    """The amplitude test reads the side-side signal, so another is put in its place."""
    return [
        (block, replace(state, revolutions=replace(turns, samples=samples)))
        for block, state in replay
        for turns in [state.revolutions]
        if name in turns.samples
        for samples in [{SWAY: turns.samples[name], "wind_speed": turns.samples["wind_speed"]}]
    ]


class Contest:
    """The amplitude test learns from healthy running; ours learns nothing."""

    def __init__(self, healthy: Replay, config: Config) -> None:
        self._config, self._healthy = config, {}
        for name in {name for names in SENSOR_SETS.values() for name in names}:
            run = CalibrationRun("healthy", name, partial(iter, _as_sway(healthy, name)))
            if learned := AmplitudeMonitor.learn(config, [run]):
                sections = {AmplitudeMonitor.name: msgspec.to_builtins(learned)}
                self._healthy[name] = Calibration(sections=sections)

    def found(self, replay: Replay) -> dict[str, tuple[bool, bool]]:
        """By ours and by theirs, for each set that was recorded.

        A set's strongest amplitude decides, with the risk shared between its signals.
        """
        scores = {name: self._score(replay, name) for name in self._healthy}
        return {
            label: (
                our_findings(replay, names, self._config, Calibration()).rotor_imbalance.state
                == "fault",
                max(scores[name] for name in names) > normal_threshold(RISK / len(names)),
            )
            for label, names in SENSOR_SETS.items()
            if set(names) <= set(scores)
        }

    def _score(self, replay: Replay, name: str) -> float:
        published = with_detection(self._config, imbalance_method="amplitude")
        monitor = AmplitudeMonitor(published, self._healthy[name])
        return findings_of(monitor, _as_sway(replay, name)).rotor_imbalance.statistic or 0.0


def tally(results: Sequence[dict[str, tuple[bool, bool]]], label: str) -> str:
    return " : ".join(str(sum(found[label][who] for found in results)) for who in (0, 1))
