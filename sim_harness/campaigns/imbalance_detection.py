"""How often small imbalances are found, placed and named, beside the published method."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from edge.calibration import Calibration
from edge.findings import Findings
from edge.monitors.imbalance.amplitude import GEARBOX, AmplitudeMonitor
from edge.monitors.imbalance.minutes import SIGNALS
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from firmware_io.block import Floats
from sim_harness.campaigns._imbalance import (
    HOUR,
    WINDS,
    Replay,
    Rig,
    calibrated,
    degrees_between,
    findings_of,
    replay_of,
    with_detection,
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


@dataclass(frozen=True)
class Trial:
    wind: float
    ours: tuple[bool, bool]  # found in 10 minutes, and in 60
    theirs: tuple[bool, bool]
    our_cause: str
    their_cause: str
    our_angle: float | None  # from the gearbox sensor
    their_angle: float | None
    features: Floats  # the mean amplitudes, for the discriminant


def _only(replay: Replay, keep: Sequence[str] = (), drop: Sequence[str] = ()) -> Replay:
    """The same run, with fewer of the sensors that show a 1P."""

    def wanted(name: str) -> bool:
        return name in keep or not any(word in name for word in drop)

    return [
        (block, replace(state, revolutions=replace(state.revolutions, samples=samples)))
        for block, state in replay
        for samples in [{n: v for n, v in state.revolutions.samples.items() if wanted(n)}]
    ]


def _cause(findings: Findings) -> str:
    kinds = (findings.pitch_misalignment, findings.mass_imbalance, findings.yaw_misalignment)
    named = [finding.kind.split("_")[0] for finding in kinds if finding.state == "fault"]
    return " and ".join(named) or "none"


def trial(seed: int, fault: str, floating: bool, calibration_seed: int) -> Trial:
    rig, wind = Rig(("gearbox",), floating=floating), WINDS[seed % len(WINDS)]
    calibration = calibrated(rig, calibration_seed, 60)
    config = with_detection(rig.config, probability_per_test=1e-4)
    published = with_detection(config, imbalance_method="amplitude")
    hour = replay_of([rig.scenario(seed, wind, faults=FAULTS[fault])], HOUR, config)
    spans = (hour[:_FIRST_TEN_MINUTES], hour)

    nacelle = [_only(span, drop=("gearbox",)) for span in spans]
    ours = [findings_of(ImbalanceMonitor(config, Calibration()), span) for span in nacelle]
    paper = AmplitudeMonitor(published, calibration)
    theirs = [findings_of(AmplitudeMonitor(published, calibration), spans[0])]
    theirs.append(findings_of(paper, hour))
    placed, place = None, paper.place(GEARBOX)
    if fault.startswith("1°"):
        gearbox = _only(hour, keep=[GEARBOX], drop=("acceleration", "gearbox"))
        placed = findings_of(ImbalanceMonitor(config, calibration), gearbox).pitch_misalignment
    minutes = np.abs([minute.phasors for minute in paper.memory.minutes]).reshape(-1, len(SIGNALS))
    return Trial(
        wind,
        (ours[0].rotor_imbalance.state == "fault", ours[1].rotor_imbalance.state == "fault"),
        (theirs[0].rotor_imbalance.state == "fault", theirs[1].rotor_imbalance.state == "fault"),
        _cause(findings_of(ImbalanceMonitor(config, calibration), hour)),
        _cause(theirs[1]),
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

    found = [
        [fault]
        + [
            share([getattr(t, who)[span] for t in trials])
            for span in (0, 1)
            for who in ("ours", "theirs")
        ]
        for fault, trials in results.items()
    ]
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
            f"{site}: `rotor_imbalance` is a fault",
            ["case", "ours, 10 min", "amplitude, 10 min", "ours, 60 min", "amplitude, 60 min"],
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
        "0.17 Hz, inside the range of 1P.",
        "For detection ours has the two nacelle accelerometers and no calibration; the amplitude "
        "method of Mehlan and Nejad has the side-side one and 18 healthy hours. For naming, both "
        "also have the gearbox sensor and an hour's probe. The discriminant is trained on the "
        "other labelled hours at the same wind. These sensors cannot show yaw, so ours counts as "
        "right there if it blames neither pitch nor mass.",
    ]
    for site, floating in (("Onshore", False), ("Floating", True)):
        calibration_seed = study.seeds(2, f"{site} calibration")[0]
        results = {
            fault: study.map(
                partial(trial, fault=fault, floating=floating, calibration_seed=calibration_seed),
                study.seeds(102 if not floating else 48, f"{site} {fault}", least=12),
                f"{site}, {fault}",
            )
            for fault in FAULTS
        }
        parts += _tables(site, results)
    return Report("Finding an imbalance", parts)
