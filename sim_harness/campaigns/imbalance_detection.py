"""How often small imbalances are found, placed and named, beside the published method."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import msgspec
import numpy as np

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config
from edge.findings import Findings
from edge.monitors.imbalance.amplitude import GEARBOX, SWAY, AmplitudeMonitor
from edge.monitors.imbalance.channels import FORE_AFT
from edge.monitors.imbalance.minutes import SIGNALS
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from edge.monitors.thresholds import normal_threshold
from firmware_io.block import Floats
from sim_harness.campaigns._imbalance import (
    HEALTHY_WINDS,
    HOUR,
    WINDS,
    Replay,
    Rig,
    calibrated,
    degrees_between,
    findings_of,
    replay_of,
    with_detection,
    with_only,
)
from sim_harness.study import Report, Study, Table, deviation, proportion
from sim_harness.turbine import MassImbalance, PitchMisalignment, YawError

FAULTS: dict[str, tuple[Any, ...]] = {
    "healthy": (),
    "1° on one blade": (PitchMisalignment(offsets_deg=(1, 0, 0)),),
    "0.3° on one blade": (PitchMisalignment(offsets_deg=(0, 0.3, 0)),),
    "0.58 % of blade mass": (MassImbalance(blade=3, percent=0.58),),
    "10° of yaw": (YawError(angle_deg=10),),
}
_CAUSES = ("none", "pitch", "pitch", "mass", "yaw")
_FIRST_TEN_MINUTES = 1  # block


# Both methods also get the azimuth and the operating signals: speed, power, pitch and wind.
SENSOR_SETS = {
    "side-side alone": (SWAY,),
    "gearbox sensor": (GEARBOX,),
    "nacelle": (SWAY, FORE_AFT),
    "shaft": (SWAY, FORE_AFT, "shaft_tilt_moment", "shaft_yaw_moment"),
}
_SENSORS = ("acceleration", "gearbox", "shaft")
_ALL = (*SENSOR_SETS["shaft"], GEARBOX)
_RISK = 1e-4
Found = dict[str, tuple[bool, ...]]  # by sensor set: in 10 minutes, and in 60


@dataclass(frozen=True)
class Trial:
    wind: float
    ours: Found
    theirs: Found
    our_cause: str
    their_cause: str
    our_angle: float | None  # from the gearbox sensor
    their_angle: float | None
    features: Floats  # the mean amplitudes, for the discriminant


def _as_sway(replay: Replay, name: str) -> Replay:
    """The amplitude test reads the side-side signal, so another is put in its place."""
    return [
        (block, replace(state, revolutions=replace(turns, samples=samples)))
        for block, state in replay
        for turns in [state.revolutions]
        for samples in [{SWAY: turns.samples[name], "wind_speed": turns.samples["wind_speed"]}]
    ]


@lru_cache(maxsize=2)
def _healthy_amplitudes(rig: Rig, seed: int) -> dict[str, Calibration]:
    scenarios = [rig.scenario(seed + n, speed) for n, speed in enumerate(HEALTHY_WINDS)]
    healthy, models = replay_of(scenarios, HOUR, rig.config), {}
    for name in _ALL:
        run = CalibrationRun("healthy", name, partial(iter, _as_sway(healthy, name)))
        learned = msgspec.to_builtins(AmplitudeMonitor.learn(rig.config, [run]))
        models[name] = Calibration(sections={AmplitudeMonitor.name: learned})
    return models


def _found_by_amplitude(
    spans: Sequence[Replay], config: Config, models: dict[str, Calibration]
) -> Found:
    """A set's strongest signal decides, with the risk shared between its signals."""

    def score(span: Replay, name: str) -> float:
        monitor = AmplitudeMonitor(config, models[name])
        return findings_of(monitor, _as_sway(span, name)).rotor_imbalance.statistic or 0.0

    scores = [{name: score(span, name) for name in _ALL} for span in spans]
    return {
        label: tuple(
            max(each[name] for name in names) > normal_threshold(_RISK / len(names))
            for each in scores
        )
        for label, names in SENSOR_SETS.items()
    }


def _cause(findings: Findings) -> str:
    kinds = (findings.pitch_misalignment, findings.mass_imbalance, findings.yaw_misalignment)
    named = [finding.kind.split("_")[0] for finding in kinds if finding.state == "fault"]
    return " and ".join(named) or "none"


def trial(seed: int, fault: str, floating: bool, calibration_seed: int) -> Trial:
    rig = Rig(("gearbox", "shaft"), ("nod_acceleration", "yaw_acceleration"), floating)
    wind, calibration = WINDS[seed % len(WINDS)], calibrated(rig, calibration_seed, 60)
    config = with_detection(rig.config, probability_per_test=_RISK)
    published = with_detection(config, imbalance_method="amplitude")
    hour = replay_of([rig.scenario(seed, wind, faults=FAULTS[fault])], HOUR, config)
    spans = (hour[:_FIRST_TEN_MINUTES], hour)

    def ours(span: Replay, names: Sequence[str], learned: Calibration) -> Findings:
        return findings_of(ImbalanceMonitor(config, learned), with_only(span, names, _SENSORS))

    found = {
        label: tuple(ours(s, names, Calibration()).rotor_imbalance.state == "fault" for s in spans)
        for label, names in SENSOR_SETS.items()
    }
    paper = AmplitudeMonitor(published, calibration)
    theirs = findings_of(paper, hour)
    placed, place = None, paper.place(GEARBOX)
    if fault.startswith("1°"):
        placed = ours(hour, [GEARBOX], calibration).pitch_misalignment
    minutes = np.abs([minute.phasors for minute in paper.memory.minutes]).reshape(-1, len(SIGNALS))
    return Trial(
        wind,
        found,
        _found_by_amplitude(spans, published, _healthy_amplitudes(rig, calibration_seed)),
        _cause(ours(hour, [SWAY, GEARBOX], calibration)),
        _cause(theirs),
        placed.angle_deg if placed else None,
        math.degrees(cmath.phase(place)) if place else None,
        minutes.mean(axis=0),
    )


def discriminant(features: Floats, classes: Sequence[int], unknown: Floats) -> int:
    """Linear discriminant analysis with equal priors: the class that `unknown` is nearest to."""
    labels = np.array(classes)
    kinds = np.unique(labels)
    scaled, point = features / features.std(axis=0), unknown / features.std(axis=0)
    means = np.array([scaled[labels == kind].mean(axis=0) for kind in kinds])
    scatter = scaled - means[np.searchsorted(kinds, labels)]
    directions = means @ np.linalg.pinv(scatter.T @ scatter)
    return int(kinds[np.argmax(directions @ point - (directions * means).sum(axis=1) / 2)])


def _discriminated(results: dict[str, list[Trial]], unknown: Trial) -> str:
    """Trained on the other labelled hours at the same wind."""
    known = [
        (number, other.features)
        for number, name in enumerate(FAULTS)
        for other in results[name]
        if other.wind == unknown.wind and other is not unknown
    ]
    classes, features = zip(*known, strict=True)
    return _CAUSES[discriminant(np.array(features), classes, unknown.features)]


def _tables(site: str, results: dict[str, list[Trial]]) -> list[Table]:
    def share(hits: Sequence[bool]) -> object:
        return proportion(sum(hits), len(hits))

    def both(trials: list[Trial], label: str) -> str:
        counts = [
            "/".join(str(sum(getattr(t, who)[label][span] for t in trials)) for span in (0, 1))
            for who in ("ours", "theirs")
        ]
        return " against ".join(counts)

    found = [[label, *(both(each, label) for each in results.values())] for label in SENSOR_SETS]
    named = [
        [
            fault,
            share([t.our_cause == cause.replace("yaw", "none") for t in trials]),
            share([t.their_cause == cause for t in trials]),
            share([_discriminated(results, t) == cause for t in trials]),
        ]
        for (fault, trials), cause in zip(results.items(), _CAUSES, strict=True)
    ]
    angles = [
        [getattr(t, name) for t in results["1° on one blade"]]
        for name in ("our_angle", "their_angle")
    ]
    placed = [
        deviation((degrees_between(a, 0) for a in each if a is not None), "°") for each in angles
    ]
    return [
        Table(
            f"{site}: found in 10/60 min of {len(results['healthy'])} runs, ours against theirs",
            ["sensors", *results],
            found,
        ),
        Table(
            f"{site}: the cause is named rightly in an hour",
            ["case", "ours", "expert tree", "linear discriminant"],
            named,
        ),
        Table(
            f"{site}: a 1° error placed in an hour by the gearbox sensor",
            ["", "ours", "phase rule"],
            [["standard deviation", *placed]],
        ),
    ]


def run(study: Study) -> Report:
    parts: list[str | Table] = [
        "Each trial is an hour of the 5 MW turbine at 6, 8, 10, 13, 16 or 20 m/s in IEC class C "
        "turbulence, with noisy sensors, and both methods see the same samples. The false-alarm "
        "probability is 1e-4 a test. The floating turbine is in waves of 2.5 m that peak at "
        "0.17 Hz, inside the range of 1P, and spread by 25°.",
        "For detection ours has no calibration, and the amplitude method of Mehlan and Nejad has "
        "18 healthy hours. For naming, both have the paper's signals (side-side, gearbox and "
        "speed) and an hour's probe. The discriminant is trained on the other labelled hours at "
        "the same wind. These sensors cannot show yaw, so ours counts as right there if it "
        "blames neither pitch nor mass.",
    ]
    for site, floating in (("Onshore", False), ("Floating", True)):
        calibration_seed = study.seeds(2, f"{site} calibration")[0]
        results = {
            fault: study.map(
                partial(trial, fault=fault, floating=floating, calibration_seed=calibration_seed),
                study.seeds(96, f"{site} {fault}", least=12),
                f"{site}, {fault}",
            )
            for fault in FAULTS
        }
        parts += _tables(site, results)
    return Report("Finding an imbalance", parts)
