"""Rebalancing through the published wind series and noise sweep, beside the two-point method."""

from collections.abc import Callable
from functools import partial

from msgspec.structs import replace

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.imbalance.pool import Cell
from edge.monitors.imbalance.surveying import pool_of
from edge.offline.rebalance import advise, advise_by_two_points
from edge.preprocessing.front_end import prepared
from firmware_io.commands import Offsets
from firmware_io.errors import InputError
from sim_harness.campaigns._imbalance import PROBE_DEG
from sim_harness.loop import spread
from sim_harness.source import simulated_blocks, turbine_config
from sim_harness.study import Report, Study, Table, median
from sim_harness.turbine import PitchMisalignment, Scenario, Sensors, Wind
from sim_harness.wind_series import SERIES, Series

STEP_S = 600.0
ALL_SERIES = {name: series for name, series in SERIES.items() if name != "G"} | {
    "G, 0 %": SERIES["G"],
    "G, 5 %": SERIES["G"].with_turbulence(0.05),
}
_STEADY = Series((-1.5, 0, 0), (Wind(speed=11, turbulence=0, shear=0.4),))
_NOISE_DB = (5, 15, 22, 26, 30)
_SHAFT = Sensors(sets=("shaft",), add=("air_density",))
_PAIR = Sensors(sets=("pair",), add=("air_density",), drop=("fore_aft_acceleration",))
_CORRECTIONS = 3

Method = Callable[[list[list[Cell]], Config], Offsets]


def ours(steps: list[list[Cell]], config: Config) -> Offsets:
    return advise(steps, config, Calibration(), polish=True).command_deg


def two_point(steps: list[list[Cell]], config: Config) -> Offsets:
    return advise_by_two_points(steps, config).command_deg


def trial(seed: int, series: Series, sensors: Sensors, step_s: float = STEP_S) -> list[list[float]]:
    """For each method, the spread after the probe and each correction. Each step is recorded."""
    faults = (PitchMisalignment(offsets_deg=series.misalignment_deg),)
    plain = Scenario(faults=faults, sensors=sensors)
    config = turbine_config(plain)

    def record(step: int, offsets: Offsets) -> list[Cell]:
        wind = series.winds[min(step, len(series.winds) - 1)]
        scenario = replace(plain, seed=10 * seed + step, wind=wind, trim_deg=offsets)
        return pool_of(prepared(simulated_blocks(scenario, step_s), config), config, "a step")

    first = [record(0, (0.0, 0.0, 0.0)), record(1, PROBE_DEG)]
    results = []
    for method in (ours, two_point):
        steps, offsets, spreads = list(first), PROBE_DEG, []
        for correction in range(_CORRECTIONS):
            if correction:
                steps.append(record(len(steps), offsets))
            try:
                offsets = method(steps, config)
            except InputError:  # it has no advice, as when its last two settings are the same
                steps.pop()
            spreads.append(spread(series.misalignment_deg, offsets))
        results.append(spreads)
    return results


def _row(name: str, results: list[list[list[float]]], series: Series) -> list[object]:
    start = spread(series.misalignment_deg, (0, 0, 0))
    row: list[object] = [name]
    for method in zip(*results, strict=True):
        row += [median((spreads[after] for spreads in method), "°") for after in (1, 2)]
        row.append(sum(spreads[-1] > start for spreads in method))
    return row


def run(study: Study) -> Report:
    def table(
        title: str, first: str, cases: dict[str, tuple[Series, Sensors]], seeds: int
    ) -> Table:
        rows = []
        for name, (series, sensors) in cases.items():
            each = partial(trial, series=series, sensors=sensors)
            rows.append(_row(name, study.map(each, study.seeds(seeds, title + name), name), series))
        columns = [
            f"{method}, {what}"
            for method in ("ours", "two-point")
            for what in ("2 corrections", "3 corrections", "ended worse")
        ]
        return Table(title, [first, *columns], rows)

    noisy = {f"{db} dB": replace(_PAIR, snr_db=db) for db in _NOISE_DB}
    return Report(
        "Rebalancing in fixed steps",
        [
            "The wind series of Bertelè, Bottasso and Cacciola on the 5 MW turbine, with no "
            "calibration: ten minutes as found, ten with a probe, then ten after each correction, "
            "as `rotorwatch rebalance` advises it. The wind changes with every step. The figures "
            "are the median spread that is left; the two-point method scales by dynamic pressure.",
            table("Shaft set", "series", {n: (s, _SHAFT) for n, s in ALL_SERIES.items()}, 20),
            table(
                "Nacelle accelerometers with a fore-aft pair",
                "series",
                {name: (series, _PAIR) for name, series in ALL_SERIES.items()},
                10,
            ),
            table(
                "Sensor noise in steady wind at 11 m/s, from 1.5°, with the pair",
                "signal to noise",
                {name: (_STEADY, sensors) for name, sensors in noisy.items()},
                6,
            ),
            table(
                "Sensor noise in series G at 5 % turbulence, with the pair",
                "signal to noise",
                {name: (ALL_SERIES["G, 5 %"], sensors) for name, sensors in noisy.items()},
                6,
            ),
        ],
    )
