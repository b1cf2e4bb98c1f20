"""False imbalance findings in long healthy runs, and faults that begin after a healthy month."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial

from msgspec.structs import replace

from edge.calibration import Calibration
from edge.diagnosis import diagnose
from edge.findings import Findings
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from edge.preprocessing.cleaner import Cleaner
from edge.preprocessing.front_end import prepared
from edge.preprocessing.operating import OperatingTracker
from sim_harness.campaigns._imbalance import HOUR, Rig, calibrated, with_detection
from sim_harness.source import next_block, simulated_blocks
from sim_harness.study import Report, Study, Table, median
from sim_harness.turbine import MassImbalance, PitchMisalignment, Turbine, Weather, Wind

LOOSE_HOURS = (5.0, 20.0, 100.0)
_RUN_HOURS = 125
_HOURS_A_YEAR = 8766.0
_KINDS = ("rotor_imbalance", "pitch_misalignment", "mass_imbalance")
_BASES = ("calibration", "model")
_RELAPSES = "from `ok` to `unknown`"
_WEATHER = Weather(persistence_h=8.0, hours_between_storms=60.0, hours_between_stops=30.0)


@dataclass
class Changes:
    """Of the findings of one monitor."""

    faults: Counter[str] = field(default_factory=Counter)  # each time that a kind became a fault
    alarms: int = 0
    relapses: int = 0  # from `ok` to `unknown`
    latest: Findings = field(default_factory=Findings)

    def note(self, now: Findings) -> None:
        for old, new in zip(self.latest.all(), now.all(), strict=True):
            self.faults[new.kind] += new.state == "fault" != old.state
            self.alarms += new.level == "alarm" != old.level
            self.relapses += (old.state, new.state) == ("ok", "unknown")
        self.latest = now


@dataclass(frozen=True)
class Watch:
    changes: dict[object, Changes]  # by basis, or by the looser time between false alarms
    steady_hours: float


def watch(seed: int, rig: Rig, hours: float, flawed: bool = False) -> Watch:
    scenario, config = rig.scenario(seed, weather=_WEATHER), rig.config
    if flawed:
        turbine = config.turbine
        half_g16 = 8e-3 * (turbine.rotor_mass_kg or 0) / ((turbine.rated_speed_rpm or 1) / 9.549)
        scenario = replace(
            scenario,
            faults=(
                PitchMisalignment(offsets_deg=(0.1, 0, 0)),
                MassImbalance(blade=2, kgm=half_g16),
            ),
            sensors=replace(scenario.sensors, encoder_eccentricity_deg=0.1),
        )
    monitors: dict[object, ImbalanceMonitor] = {
        "calibration": ImbalanceMonitor(config, calibrated(rig, seed + 1000)),
        "model": ImbalanceMonitor(config, Calibration()),
    }
    for each in () if flawed else LOOSE_HOURS:
        looser = with_detection(config, years_between_false_alarms=each / _HOURS_A_YEAR)
        monitors[each] = ImbalanceMonitor(looser, Calibration())
    changes, steady_s = {key: Changes() for key in monitors}, 0.0
    for block, state in prepared(simulated_blocks(scenario, hours * HOUR), config):
        for key, monitor in monitors.items():
            changes[key].note(diagnose(monitor.update(block, state)))
        steady_s += sum(batch.end_s - batch.start_s for batch in monitors["model"].fresh)
    return Watch(changes, steady_s / HOUR)


def onset(seed: int, days: float, repeats: int) -> list[tuple[float, float, float]]:
    """Slips blade 2 by 1° after `days`, repairs it, and again every eight hours.

    Gives the minutes to find it, the error of the onset, and the minutes to clear.
    """
    rig = Rig()
    turbine = Turbine(rig.scenario(seed))
    monitor = ImbalanceMonitor(rig.config, calibrated(rig, seed + 1000))
    cleaner, operating = Cleaner(rig.config), OperatingTracker(rig.config)

    def advance(seconds: float) -> Findings:
        block = cleaner.clean(next_block(turbine, seconds))
        return diagnose(monitor.update(block, operating.update(block)))

    for quarter_day in range(round(4 * days)):
        turbine.set_wind(Wind(speed=6 + 14 * (quarter_day * 0.618 % 1)))
        for _ in range(12):
            advance(HOUR / 2)
    turbine.set_wind(Wind(speed=15))
    results: list[tuple[float, float, float]] = []
    for repeat in range(repeats):
        for _ in range(13 if repeat else 1):
            advance(HOUR / 2)
        start_s = turbine.time_s
        turbine.add(PitchMisalignment(offsets_deg=(0, 1, 0), start_s=start_s, end_s=start_s + HOUR))
        found = advance(HOUR).pitch_misalignment
        cleared = next(
            (m for m in range(1, 120) if advance(60).pitch_misalignment.state != "fault"), 120
        )
        late_s = (found.first_detected_s or float("inf")) - start_s
        results.append((late_s / 60, abs((found.onset_s or float("inf")) - start_s) / 60, cleared))
    return results


def run(study: Study) -> Report:
    quiet, loose = [], []
    rigs = {
        "onshore, nacelle set": (Rig(), 1000),
        "floating, nacelle set": (Rig(floating=True), 250),
    }
    for name, (rig, hours) in rigs.items():
        seeds = study.seeds(hours // _RUN_HOURS, name, least=1)
        runs = study.map(partial(watch, rig=rig, hours=_RUN_HOURS), seeds, name)
        steady = sum(each.steady_hours for each in runs)
        for basis in _BASES:
            seen = [each.changes[basis] for each in runs]
            counts = [sum(each.faults[kind] for each in seen) for kind in _KINDS]
            relapses = sum(each.relapses for each in seen)
            quiet.append([name, basis, len(runs) * _RUN_HOURS, round(steady), *counts, relapses])
        loose += [
            [name, f"{h:g} h", steady / h, sum(run.changes[h].faults[_KINDS[0]] for run in runs)]
            for h in LOOSE_HOURS
        ]
    good = []
    for name, rig in {"nacelle set": Rig(), "shaft set": Rig(("shaft",))}.items():
        trial = partial(watch, rig=rig, hours=study.count(240), flawed=True)
        (flawed,) = study.map(
            trial, study.seeds(1, f"good {name}", least=1), f"a good rotor, {name}"
        )
        good += [
            [name, basis, study.count(240), sum(seen.faults.values()), seen.alarms, seen.relapses]
            for basis, seen in flawed.changes.items()
        ]
    changes = []
    month = study.count(30)
    for name, days, count, repeats in (("half an hour", 0, 8, 1), (f"{month} days", month, 1, 8)):
        trial_of, seeds = (
            partial(onset, days=days, repeats=repeats),
            study.seeds(count, name, count),
        )
        found = [r for each in study.map(trial_of, seeds, name) for r in each]
        changes.append([name, *(median(column, " min") for column in zip(*found, strict=True))])
    return Report(
        "False alarms and late faults",
        [
            "The 5 MW turbine runs without a break in wandering weather, with lulls, stops and "
            "storms. It is judged with a calibration from an hour's probe, and by the model alone.",
            Table(
                "A perfect rotor at default settings: false faults",
                ["turbine", "basis", "hours", "steady", *(f"`{k}`" for k in _KINDS), _RELAPSES],
                quiet,
            ),
            Table(
                "Looser settings, and no calibration: false `rotor_imbalance` faults",
                ["turbine", "set time between false alarms", "expected", "seen"],
                loose,
                note="The time counts steady production only.",
            ),
            Table(
                "A good real rotor: 0.1° off, half of G16, an encoder 0.1° eccentric",
                ["sensors", "basis", "hours", "faults raised", "alarms", _RELAPSES],
                good,
            ),
            Table(
                "A blade slips by 1° at 15 m/s for an hour (nacelle set; medians)",
                [
                    "healthy before it",
                    "found after",
                    "error of the onset",
                    "clear after the repair",
                ],
                changes,
                note="After those days it slips eight times, with over six healthy hours between.",
            ),
        ],
    )
