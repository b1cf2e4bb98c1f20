"""Pitch and mass from the data sheet alone, on turbines of 1 to 15 MW drawn at random."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge.calibration import Calibration
from edge.config import Config
from edge.diagnosis import diagnose
from edge.findings import Findings
from edge.monitors.imbalance.estimator import ImbalanceEstimate
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from edge.monitors.imbalance.rotor import Rotor
from edge.trim.judgement import calls_for_trim, direction
from firmware_io.commands import Offsets
from sim_harness.campaigns._imbalance import HOUR, Rig, replay_of, with_only, with_turbine
from sim_harness.source import turbine_config
from sim_harness.study import Report, Study, Table, median, proportion
from sim_harness.turbine import MassImbalance, PitchMisalignment, Scenario, Turbine
from sim_harness.turbine.truth import Truth

SENSORS = {"nacelle": ("shaft", "nod_", "yaw_"), "shaft": ()}  # what each set lacks
_RECORDS = 4
_DATA_ERRORS = {"tower_modal_mass_kg": 0.1, "tower_frequency_hz": 0.02}


@dataclass(frozen=True)
class Trial:
    truth: Truth
    found: dict[str, Findings]  # by sensor set
    first_steps_deg: dict[str, Offsets | None]


def drawn(seed: int) -> tuple[list[Scenario], Config]:
    """An hour of one turbine, and the config that its owner would write."""
    rng = np.random.default_rng(seed)
    rig = replace(Rig(("shaft",)), model="5MW" if rng.random() < 0.5 else "2.3MW")
    design = rig.scenario(seed, variant=seed).design
    point = cmath.rect(rng.uniform(0.3, 1.3), rng.uniform(0, math.tau)) * (seed % 4 > 0)
    first, second, third = ((point * cmath.rect(1, k * math.tau / 3)).real for k in range(3))
    grade = rng.uniform(24, 64) * (seed % 2 == 0)
    faults = (
        PitchMisalignment(offsets_deg=(first, second, third)),
        MassImbalance(
            blade=int(rng.integers(1, 4)), kgm=grade / 1000 * design.rotor_mass / design.rated_speed
        ),
    )
    winds = 6 + 14 * (np.arange(_RECORDS) + rng.random(_RECORDS)) / _RECORDS
    scenarios = [
        rig.scenario(_RECORDS * seed + number, wind, variant=seed, faults=faults)
        for number, wind in enumerate(rng.permutation(winds))
    ]
    exact = {"tower_modal_mass_kg": design.tower_mass, "tower_frequency_hz": design.side_side_hz}
    data = {key: exact[key] * rng.lognormal(0, error) for key, error in _DATA_ERRORS.items()}
    config = with_turbine(turbine_config(scenarios[0]), accelerometers_read_gravity=None, **data)
    return scenarios, config


def trial(seed: int) -> Trial:
    scenarios, config = drawn(seed)
    hour = replay_of(scenarios, HOUR / _RECORDS, config)
    found: dict[str, Findings] = {}
    steps: dict[str, Offsets | None] = {}
    for name, lacks in SENSORS.items():
        monitor, steps[name] = ImbalanceMonitor(config, Calibration()), None
        for block, state in with_only(hour, drop=lacks):
            so_far = diagnose(monitor.update(block, state))
            steps[name] = steps[name] or _first_step_deg(so_far, monitor.view().estimate, config)
        found[name] = diagnose(monitor.finish())
    return Trial(Turbine(scenarios[0]).truth(), found, steps)


def _first_step_deg(
    findings: Findings, estimate: ImbalanceEstimate | None, config: Config
) -> Offsets | None:
    """What the rebalancer would try now, if anything."""
    if not calls_for_trim(findings, estimate, False, config):
        return None
    size_deg = config.rebalancing.probe_deg
    move = direction(estimate) or size_deg
    return Rotor(config.conventions).offsets(move * min(size_deg / abs(move), 1))


def _share(hits: Sequence[object]) -> object:
    return proportion(sum(map(bool, hits)), len(hits))


def column(trials: Sequence[Trial], sensors: str) -> dict[str, object]:
    pitches = [(t.truth, t.found[sensors].pitch_misalignment) for t in trials]
    masses = [(t.truth, t.found[sensors].mass_imbalance) for t in trials]
    misaligned = [(truth, found) for truth, found in pitches if truth.spread_deg > 0]
    heavy = [(truth, found) for truth, found in masses if truth.imbalance_kgm > 0]
    misses = [
        np.abs(np.subtract(found.offsets_deg or np.nan, truth.offsets_deg))
        for truth, found in pitches
    ]
    return {
        "all three offsets inside their interval": _share(
            [
                miss.max() <= (found.uncertainty_deg or 0)
                for miss, (_, found) in zip(misses, pitches, strict=True)
            ]
        ),
        "mass inside its interval": _share(
            [
                abs((f.imbalance_kgm or math.nan) - truth.imbalance_kgm) <= (f.uncertainty_kgm or 0)
                for truth, f in masses
            ]
        ),
        "a first trial is made within the hour": _share(
            [t.first_steps_deg[sensors] for t in trials if t.truth.spread_deg]
        ),
        "it lowers the true spread": _share(
            [
                np.ptp(np.add(t.truth.offsets_deg, step)) < t.truth.spread_deg
                for t in trials
                if (step := t.first_steps_deg[sensors])
            ]
        ),
        "pitch error named": _share([f.state == "fault" for _, f in misaligned]),
        "mass named, on a rotor with true pitch": _share(
            [f.state == "fault" for truth, f in heavy if not truth.spread_deg]
        ),
        "mass named, beside a pitch error": _share(
            [f.state == "fault" for truth, f in heavy if truth.spread_deg]
        ),
        "a cause named that is not there": sum(
            f.state == "fault" and not truth.spread_deg for truth, f in pitches
        )
        + sum(f.state == "fault" and not truth.imbalance_kgm for truth, f in masses),
        "a cause called `ok` that is there": sum(f.state == "ok" for _, f in (*misaligned, *heavy)),
        "error of the spread, median": median(
            (100 * abs((f.spread_deg or 0) / t.spread_deg - 1) for t, f in misaligned), " %"
        ),
        "error of the spread, worst, %": max(
            100 * abs((f.spread_deg or 0) / t.spread_deg - 1) for t, f in misaligned
        ),
        "error of the mass, median": median(
            (100 * abs((f.imbalance_kgm or 0) / t.imbalance_kgm - 1) for t, f in heavy), " %"
        ),
    }


def run(study: Study) -> Report:
    trials = study.map(trial, study.seeds(200, least=8))
    columns = [column(trials, sensors) for sensors in SENSORS]
    return Report(
        "Pitch and mass with no calibration",
        [
            f"{len(trials)} turbines of 1 to 15 MW, with their own blades, tower and controller, "
            "for one hour at 6 to 20 m/s. Three in four have a pitch error (0.45° to 2.2° of "
            "spread), and half a mass imbalance (G24 to G64). The config has the tower's mass 10 % "
            "and its frequency 2 % off, and does not say that the accelerometers read gravity.",
            Table("", ["", *SENSORS], [[key, *(c[key] for c in columns)] for key in columns[0]]),
        ],
    )
