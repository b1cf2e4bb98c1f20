"""Order tracking: each source of azimuth on the harness, and measured records."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.config import Config
from edge.preprocessing.front_end import prepared
from edge.preprocessing.orders import OrderTracker
from firmware_io.block import Block, Floats
from firmware_io.recordings import read_recordings
from sim_harness.source import simulated_blocks, turbine_config
from sim_harness.study import Report, Study, Table
from sim_harness.study.report import HARNESS
from sim_harness.turbine import Scenario
from sim_harness.turbine.scenario import Wind
from sim_harness.turbine.sensors import Sensors

SECONDS = 1800
WINDS = (6, 9, 13, 20)
LOAD = "blade1_edge_moment"  # gravity gives it a large and steady 1P
SOURCES = {
    "azimuth": ("azimuth",),
    "azimuth with 1° of jitter and 1 % spikes": ("rough",),
    "encoder, 4,096 counts": ("azimuth_counts",),
    "pulse and speed": ("azimuth_pulse", "rotor_speed"),
    "pulse alone": ("azimuth_pulse",),
    "speed alone, reading 1 % high": ("fast",),
}
SWIFT_FLAP_1P = {"00": 2543, "02": 2587, "04": 3559}  # N·m, the second without its wild sample
ENCODER_SPIKES = (1036, 8659, 9781, 10342, 11236)


@dataclass(frozen=True)
class Tracked:
    azimuth: Floats
    turns: int
    lines: dict[str, dict[str, dict[str, float | None]]]

    def phasor(self, name: str) -> complex:
        line = self.lines[name]["1"]
        return cmath.rect(line["amplitude"] or 0.0, math.radians(line["phase_deg"] or 0.0))


def track(blocks: Iterable[Block], config: Config) -> Tracked:
    orders, azimuths, turns = OrderTracker(), [], 0
    for _, state in prepared(blocks, config):
        orders.update(state)
        azimuths.append(state.azimuth_rad)
        turns += len(state.revolutions)
    return Tracked(np.concatenate(azimuths), turns, orders.orders())


def trial(case: tuple[int, float]) -> list[tuple[float, float, float, float]]:
    """For each source: errors of amplitude, phase and azimuth, and the share of turns kept."""
    seed, wind = case
    extra = ("true_azimuth", "azimuth_counts", "azimuth_pulse")
    sensors = Sensors(sets=("full",), add=extra, rate_hz=25)
    scenario = Scenario(seed=seed, wind=Wind(speed=wind), sensors=sensors)
    (block,) = simulated_blocks(scenario, SECONDS, SECONDS)
    config, signals, rng = turbine_config(scenario), block.signals, np.random.default_rng(seed)
    truth = np.unwrap(signals["true_azimuth"])
    rough = truth + rng.normal(0, math.radians(1), len(block))
    rough += (rng.random(len(block)) < 0.01) * rng.uniform(0, math.tau, len(block))
    made = {
        "rough": ("azimuth", rough % math.tau),
        "fast": ("rotor_speed", 1.01 * signals["rotor_speed"]),
    }

    load, steps = signals[LOAD] - signals[LOAD].mean(), np.gradient(truth)
    exact = 2 * np.average(load * np.exp(-1j * truth), weights=steps)
    results = []
    for names in SOURCES.values():
        given = dict(made.get(name) or (name, signals[name]) for name in (*names, LOAD))
        found = track([Block(block.time, given)], config)
        ratio = found.phasor(LOAD) / exact
        miss = np.angle(np.exp(1j * (found.azimuth - truth)), deg=True)
        absolute = found.lines[LOAD]["1"]["phase_deg"] is not None
        results.append(
            (
                100 * abs(abs(ratio) - 1),
                abs(math.degrees(cmath.phase(ratio))) if absolute else math.nan,
                math.sqrt(np.nanmean(miss**2)) if absolute else math.nan,
                100 * min(found.turns * math.tau / np.ptp(truth), 1),
            )
        )
    return results


def measured(field: Path) -> Table:
    config = Config()

    def read(path: Path) -> Tracked:
        return track(read_recordings([path], config.signals, config.recording), config)

    rows = []
    for number, known in SWIFT_FLAP_1P.items():
        path = field / "swift" / f"swift_stable_evolution_wtg_and_met_{number}.csv"
        ours = abs(read(path).phasor("blade1_flap_moment"))
        result = f"{ours:,.0f} N·m ({100 * (ours / known - 1):+.1f} %)"
        rows.append((f"SWiFT stable {number}, flap 1P", result, f"{known:,} N·m"))
    azimuth = read(field / "encoder" / "azimuth_with_spikes.csv").azimuth
    steps = np.degrees(np.diff(azimuth) % math.tau)
    jump = max(np.abs(steps[at - 5 : at + 10] - np.nanmedian(steps)).max() for at in ENCODER_SPIKES)
    rows.append(("encoder, revolutions", f"{np.nansum(steps) / 360:.1f}", "133.8"))
    rows.append(("encoder, largest phase step near a spike", f"{jump:.1f}°", "13° to 88° as read"))
    return Table("Measured records", ("quantity", "ours", "known"), rows)


def run(study: Study) -> Report:
    seeds = study.seeds(12)
    cases = [(seed, float(WINDS[k % len(WINDS)])) for k, seed in enumerate(seeds)]
    results = np.array(study.map(trial, cases))
    worst = np.column_stack((results[:, :, :3].max(axis=0), results[:, :, 3].min(axis=0)))
    parts = [
        Table(
            "Sources of azimuth, on the harness",
            (
                "source",
                "1P amplitude error, %",
                "1P phase error, °",
                "azimuth error, ° rms",
                "turns kept, %",
            ),
            [(name, *row) for name, row in zip(SOURCES, worst.tolist(), strict=True)],
            f"The worst of {len(cases)} half-hour runs at 25 Hz, in winds of 6 to 20 m/s. The"
            " reference is the edge moment's Fourier integral over the true azimuth.",
        )
    ]
    if study.data is None:
        return Report("Order tracking", parts)
    source = (
        f"{HARNESS}; measurements from Sandia's SWiFT V27 turbine (NREL/wakebench_swift) and from"
        " DTU's WindEnergyToolbox"
    )
    return Report("Order tracking", [*parts, measured(study.data_folder("field"))], source)
