"""Whether pitch and mass are told apart, and whether the 95 % intervals hold the truth."""

import cmath
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from edge.monitors.imbalance.monitor import ImbalanceMonitor
from sim_harness.campaigns._imbalance import (
    HOUR,
    Rig,
    calibrated,
    findings_of,
    replay_of,
    with_turbine,
)
from sim_harness.study import Report, Study, Table, median, proportion
from sim_harness.turbine import MassImbalance, PitchMisalignment, Turbine

RIGS = {
    "5 MW, nacelle set": Rig(),
    "5 MW, shaft set": Rig(("shaft",)),
    "5 MW, nacelle set and blade gauges": Rig(
        ("full",),
        drop=("shaft_tilt_moment", "shaft_yaw_moment", "nod_acceleration", "yaw_acceleration"),
    ),
    "2.3 MW, nacelle set": Rig(model="2.3MW"),
    "5 MW floating, shaft set": Rig(("shaft",), floating=True),
}
_TRIALS_A_CALIBRATION = 8
_RECORDS = 3
_DATA_ERROR = 0.12  # how well owners know a tower's modal mass


@dataclass(frozen=True)
class Trial:
    has_pitch: bool
    has_mass: bool
    says_pitch: bool
    says_mass: bool
    pitch_error_deg: float
    pitch_covered: bool | None  # None where it gave no size
    mass_error: float  # as a share of the truth
    mass_covered: bool | None


def trial(seed: int, rig: Rig) -> Trial:
    rng = np.random.default_rng(seed)
    has_pitch, has_mass = bool(seed & 1), bool(seed & 2)
    point = cmath.rect(rng.uniform(0.3, 1.3), rng.uniform(0, math.tau)) * has_pitch
    first, second, third = (
        abs(point) * math.cos(cmath.phase(point) + k * math.tau / 3) for k in range(3)
    )
    faults = (
        PitchMisalignment(offsets_deg=(first, second, third)),
        MassImbalance(blade=int(rng.integers(1, 4)), percent=rng.uniform(0.6, 1.5) * has_mass),
    )
    scenarios = [
        rig.scenario(_RECORDS * seed + number, speed, faults=faults)
        for number, speed in enumerate(rng.uniform(6, 20, _RECORDS))
    ]
    modal_mass = (rig.config.turbine.tower_modal_mass_kg or 0) * rng.lognormal(0, _DATA_ERROR)
    config = with_turbine(rig.config, tower_modal_mass_kg=modal_mass)
    monitor = ImbalanceMonitor(config, calibrated(rig, 100 * (seed // _TRIALS_A_CALIBRATION)))
    findings = findings_of(monitor, replay_of(scenarios, HOUR / _RECORDS, rig.config))
    pitch, mass, truth = (
        findings.pitch_misalignment,
        findings.mass_imbalance,
        Turbine(scenarios[0]).truth(),
    )
    misses = np.abs(np.subtract(pitch.offsets_deg or np.nan, truth.offsets_deg))
    miss_kgm = abs((mass.imbalance_kgm or math.nan) - truth.imbalance_kgm)
    return Trial(
        has_pitch,
        has_mass,
        pitch.state == "fault",
        mass.state == "fault",
        float(misses.max()),
        bool(misses[seed % 3] <= pitch.uncertainty_deg) if pitch.uncertainty_deg else None,
        miss_kgm / truth.imbalance_kgm if has_mass else math.nan,
        miss_kgm <= mass.uncertainty_kgm if mass.uncertainty_kgm else None,
    )


def _share(flags: list[bool | None]) -> object:
    return proportion(flags.count(True), len(flags) - flags.count(None))


def _causes(name: str, trials: list[Trial]) -> list[object]:
    wrong = [t.says_pitch > t.has_pitch or t.says_mass > t.has_mass for t in trials]
    return [
        name,
        _share([t.says_pitch for t in trials if t.has_pitch]),
        _share([t.says_mass for t in trials if t.has_mass]),
        f"{sum(wrong)} of {len(trials)}",
    ]


def _sizes(name: str, trials: list[Trial]) -> list[object]:
    sized = [t for t in trials if t.has_pitch and t.pitch_covered is not None]
    return [
        name,
        median([t.pitch_error_deg for t in sized], "°"),
        _share([t.pitch_covered for t in trials]),
        median([100 * t.mass_error for t in trials if math.isfinite(t.mass_error)], " %"),
        _share([t.mass_covered for t in trials]),
    ]


def run(study: Study) -> Report:
    results = {
        name: study.map(partial(trial, rig=rig), study.seeds(96, name, least=8), name)
        for name, rig in RIGS.items()
    }
    named = [_causes(name, trials) for name, trials in results.items()]
    sized = [_sizes(name, trials) for name, trials in results.items()]
    sized.append(_sizes("all", [each for trials in results.values() for each in trials]))
    return Report(
        "Telling pitch from mass",
        [
            "Each trial is three 20-minute records at random winds of 6 to 20 m/s, at default "
            "settings. A quarter are healthy, a quarter have a pitch error (0.5° to 2.2° of "
            "spread), a quarter a mass imbalance (0.6 to 1.5 % of a blade), and a quarter both. "
            f"Every {_TRIALS_A_CALIBRATION} trials have a new calibration, with an hour's probe. "
            "The mass response comes from turbine data, with the tower's modal mass 12 % off "
            "(one standard deviation). ",
            Table("Causes", ["turbine", "pitch found", "mass found", "a wrong cause"], named),
            Table(
                "Sizes",
                [
                    "turbine",
                    "worst offset's error, median",
                    "offset inside its interval",
                    "mass error, median",
                    "mass inside its interval",
                ],
                sized,
            ),
        ],
    )
