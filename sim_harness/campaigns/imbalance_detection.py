"""How often small imbalances are found, placed and named, beside the published method."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from edge.findings import Findings
from edge.monitors.imbalance.amplitude import GEARBOX, SWAY, AmplitudeMonitor
from edge.monitors.imbalance.minutes import SIGNALS
from firmware_io.block import Floats
from sim_harness.campaigns._amplitude import RISK, SENSOR_SETS, Contest, our_findings, tally
from sim_harness.campaigns._imbalance import (
    HEALTHY_WINDS,
    HOUR,
    WINDS,
    Rig,
    calibrated,
    degrees_between,
    findings_of,
    replay_of,
    with_detection,
)
from sim_harness.study import Report, Study, Table, deviation
from sim_harness.turbine import MassImbalance, PitchMisalignment, YawError

FAULTS: dict[str, tuple[Any, ...]] = {
    "healthy": (),
    "1° on one blade": (PitchMisalignment(offsets_deg=(1, 0, 0)),),
    "0.3° on one blade": (PitchMisalignment(offsets_deg=(0, 0.3, 0)),),
    "0.58 % of blade mass": (MassImbalance(blade=3, percent=0.58),),
    "10° of yaw": (YawError(angle_deg=10),),
}
_CAUSES = ("none", "pitch", "pitch", "mass", "none")  # these sensors cannot show yaw
_SPANS = {"10 minutes": slice(1), "an hour": slice(None)}  # of blocks


@dataclass(frozen=True)
class Trial:
    wind: float
    found: dict[str, dict[str, tuple[bool, bool]]]  # by span and sensor set: ours and theirs
    our_cause: str
    their_cause: str
    our_angle: float | None  # from the gearbox sensor
    their_angle: float | None
    features: Floats  # the mean amplitudes, for the discriminant


@lru_cache(maxsize=2)
def _contest(rig: Rig, seed: int) -> Contest:
    scenarios = [rig.scenario(seed + n, speed) for n, speed in enumerate(HEALTHY_WINDS)]
    return Contest(replay_of(scenarios, HOUR, rig.config), rig.config)


def _cause(findings: Findings) -> str:
    kinds = (findings.pitch_misalignment, findings.mass_imbalance)
    named = [finding.kind.split("_")[0] for finding in kinds if finding.state == "fault"]
    return " and ".join(named) or "none"


def trial(seed: int, fault: str, floating: bool, calibration_seed: int) -> Trial:
    rig = Rig(("gearbox", "shaft"), ("nod_acceleration", "yaw_acceleration"), floating)
    wind, calibration = WINDS[seed % len(WINDS)], calibrated(rig, calibration_seed, 60)
    config, contest = rig.config, _contest(rig, calibration_seed)
    hour = replay_of([rig.scenario(seed, wind, faults=FAULTS[fault])], HOUR, config)
    published = with_detection(config, probability_per_test=RISK, imbalance_method="amplitude")
    paper = AmplitudeMonitor(published, calibration)
    theirs = findings_of(paper, hour)
    placed, place = None, paper.place(GEARBOX)
    if fault.startswith("1°"):
        placed = our_findings(hour, [GEARBOX], config, calibration).pitch_misalignment
    minutes = np.abs([minute.phasors for minute in paper.memory.minutes]).reshape(-1, len(SIGNALS))
    return Trial(
        wind,
        {name: contest.found(hour[span]) for name, span in _SPANS.items()},
        _cause(our_findings(hour, [SWAY, GEARBOX], config, calibration)),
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
    runs = len(results["healthy"])
    found = [
        [label, span, *(tally([t.found[span] for t in each], label) for each in results.values())]
        for label in SENSOR_SETS
        for span in _SPANS
    ]
    named = [
        [
            fault,
            sum(t.our_cause == cause for t in trials),
            sum(t.their_cause == cause for t in trials),
            sum(_discriminated(results, t) == cause for t in trials),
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
            f"{site}: an imbalance is found in so many of {runs} runs, ours : theirs",
            ["sensors", "in", *results],
            found,
        ),
        Table(
            f"{site}: the cause is named rightly in so many of {runs} hours",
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
        "the same wind. These sensors cannot show yaw, so each counts as right there if it "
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
