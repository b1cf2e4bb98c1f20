"""Spoils each signal in each way on OpenFAST's cases, and seeks false alarms in clean data."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from edge.bad_signals import BadSignal
from edge.config import Config, load_config
from edge.preprocessing.cleaner import Cleaner
from edge.preprocessing.signal_checks.checker import SignalChecker
from firmware_io.block import Block
from firmware_io.recordings import read_recordings
from sim_harness.campaigns._spoiled_cases import Case, Trial, untruth
from sim_harness.source import simulated_blocks, turbine_config
from sim_harness.spoiling import spoilings
from sim_harness.study import Report, Study, Table
from sim_harness.turbine import Scenario, Sensors, Waves, Weather

_HEALTHY = ("healthy_a", "healthy_b", "yaw_10", "ipc_healthy", "floating/healthy_a")
_FAULTY = ("pitch_1.0", "mass_1.17", "pitch_and_mass", "ipc_pitch_0.5", "floating/pitch_1.0")
_UNTRUTHS = ("false fault", "false ok", "wrong blade", "wrong cause")
_STRETCH_HOURS = 50
_LIVE_SHARE = 0.25


@dataclass(frozen=True)
class Result:
    trial: Trial
    is_named: bool
    blames_another: bool
    untruth: str | None


def spoiled_trials(study: Study) -> list[Trial]:
    """Each round gives every spoiling a healthy and a faulty case, one of them calibrated."""
    trials = []
    for seed in study.seeds(1, "spoiled"):
        rng = np.random.default_rng(seed)
        for spoiling in spoilings():
            calibrated = rng.integers(2)
            for index, names in enumerate((_HEALTHY, _FAULTY)):
                folder, _, name = names[rng.integers(len(names))].rpartition("/")
                case = Case(study.data_folder(folder or "openfast"), name)
                start_s = 610 * rng.integers(len(case.rows)) + rng.uniform(30, 330)
                is_calibrated = index == calibrated and not folder
                is_live = rng.random() < _LIVE_SHARE
                trials.append(Trial(spoiling, case, bool(is_calibrated), is_live, float(start_s)))
    return trials


def spoiled(study: Study, index: int) -> Result | None:
    return result_of(spoiled_trials(study)[index])


def result_of(trial: Trial) -> Result | None:
    if (outcome := trial.run()) is None:
        return None
    findings, bad_signals = outcome
    named, spoilt = {bad.signal for bad in bad_signals}, set(trial.spoiling.signals)
    return Result(trial, spoilt <= named, bool(named - spoilt), untruth(trial.case, findings))


def bad_signals_in(blocks: Iterable[Block], config: Config) -> tuple[BadSignal, ...]:
    """As the service does it, with a look at every window."""
    cleaner, checker = Cleaner(config), SignalChecker(config)
    found: tuple[BadSignal, ...] = ()
    for raw in blocks:
        block = cleaner.clean(raw)
        checker.observe(block, block.raw)
        *_, last = checker.apply(block)
        found = last.bad_signals
    return found


def healthy_scenarios(study: Study) -> list[Scenario]:
    kinds = (
        Scenario(model="5MW", ipc=True, sensors=Sensors(sets=("full",))),
        Scenario(model="2.3MW", sensors=Sensors(offsets={"fore_aft_acceleration": 0.3})),
        Scenario(model="5MW", waves=Waves(), sensors=Sensors(sets=("shaft",))),
        Scenario(model="2.3MW", blade2="behind", sensors=Sensors(sets=("full",), noise=0)),
        Scenario(model="5MW", sensors=Sensors(noise=3, encoder_eccentricity_deg=0.2)),
    )
    weather = Weather(hours_between_storms=50, hours_between_stops=25)
    return [
        _buildable(replace(kinds[index % len(kinds)], seed=seed, variant=seed, weather=weather))
        for index, seed in enumerate(study.seeds(1000 // _STRETCH_HOURS, "healthy", least=1))
    ]


def _buildable(scenario: Scenario) -> Scenario:
    """No floater is built with its tower's mode in the waves: it would sway by metres."""
    while scenario.waves and scenario.design.side_side_hz < 1.7 / scenario.waves.period_s:
        scenario = replace(scenario, variant=(scenario.variant or 0) + 1)
    return scenario


def healthy(scenario: Scenario) -> tuple[BadSignal, ...]:
    """The noisy turbine is given no `[turbine]` table."""
    config = Config() if scenario.sensors.noise > 1 else turbine_config(scenario)
    return bad_signals_in(simulated_blocks(scenario, 3600 * _STRETCH_HOURS, 3600), config)


def _clean_records(study: Study) -> Iterator[list[object]]:
    for name in ("openfast", "floating"):
        folder = study.data_folder(name)
        cases = sorted({path.parent for path in folder.glob("*/*.outb")})
        config = load_config(folder / "turbine.toml")
        found = sum(len(bad_signals_in(read_recordings([case]), config)) for case in cases)
        yield [f"OpenFAST, `{name}`", f"{len(list(folder.glob('*/*.outb')))} records", found]
    field = study.data_folder("field")
    files: list[Path] = sorted([*field.glob("swift/*_stable_*.csv"), *field.glob("encoder/*.csv")])
    found = sum(len(bad_signals_in(read_recordings([file]), Config())) for file in files)
    yield ["measured: SWiFT and DTU's encoder", f"{len(files)} records", found]


def _row(way: str, results: list[Result]) -> list[object]:
    untruths = Counter(result.untruth for result in results)
    named = 100 * sum(result.is_named for result in results) / len(results)
    others = sum(result.blames_another for result in results)
    return [way, len(results), named, others, *(untruths[kind] for kind in _UNTRUTHS)]


def _listed(results: Iterable[Result]) -> str:
    counts = Counter(str(result.trial.spoiling).replace("_acceleration", "") for result in results)
    return "; ".join(f"`{text}`" + f" ({n} times)" * (n > 1) for text, n in counts.items())


def run(study: Study) -> Report:
    trials = spoiled_trials(study)
    outcomes = study.map(partial(spoiled, study), range(len(trials)), "spoiled")
    results = [result for result in outcomes if result]
    return report(study, results, study.map(healthy, healthy_scenarios(study), "healthy"))


def report(study: Study, results: list[Result], stretches: list[tuple[BadSignal, ...]]) -> Report:
    ways = dict.fromkeys(result.trial.spoiling.way for result in results)
    rows = [_row(way, [r for r in results if r.trial.spoiling.way == way]) for way in ways]
    rows += [
        _row("**all**", results),
        _row("of these, calibrated", [r for r in results if r.trial.is_calibrated]),
        _row("of these, as the service sees them", [r for r in results if r.trial.is_live]),
    ]
    hours = f"{_STRETCH_HOURS * len(stretches):,} hours"
    clean = [*_clean_records(study), ["simulated, healthy", hours, sum(map(len, stretches))]]
    wrong = "; ".join(
        f"{r.untruth} for `{r.trial.spoiling}` on `{r.trial.case}`" for r in results if r.untruth
    )
    return Report(
        "Signal checks",
        [
            "Each run is one OpenFAST case of 30 to 60 minutes, onshore or floating, with or "
            "without individual pitch control, and one spoiling, all along or for four minutes. "
            "Half the cases are healthy. The accelerometers have offsets and 2 mm/s² of noise, and "
            "each run has the smallest sensor set that holds the spoiled signal. A spoiling that "
            "changes no sample is left out.",
            Table(
                "Spoiled signals",
                ["spoiling", "runs", "named, %", "runs that name another", *_UNTRUTHS],
                rows,
                f"Not named: {_listed(r for r in results if not r.is_named) or 'none'}.\n\n"
                f"Wrong findings: {wrong or 'none'}.",
            ),
            Table(
                "Clean data",
                ["data", "amount", "signals called bad"],
                clean,
                "The simulated hours have lulls, stops and storms. Each 50 of them are of another "
                "turbine, drawn at random from 1 to 15 MW. A fifth each are floating, have "
                "individual pitch control, have ideal sensors, or have three times the usual noise "
                "and no `[turbine]` table.",
            ),
        ],
        "OpenFAST 4.1.2; rotorwatch's own simulated turbine; measurements from Sandia's SWiFT V27 "
        "turbine (NREL/wakebench_swift) and from DTU's WindEnergyToolbox",
    )
