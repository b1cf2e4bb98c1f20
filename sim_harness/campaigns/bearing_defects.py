"""Bearing faults with no labels: spalls by the envelope, and weakened bearings by the trend."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import get_args

import numpy as np

from edge.config import Config
from edge.monitors.bearings.settings import Bearing
from firmware_io.block import Block
from sim_harness.campaigns._bearings import findings, installation, last_finding
from sim_harness.study import Report, Study, Table, median, proportion
from sim_harness.turbine import Scenario, Wind
from sim_harness.turbine.gearbox_settings import (
    Defect,
    GearboxSettings,
    Part,
    StiffnessLoss,
    WeakBearing,
)
from sim_harness.vibration import bearing_table, burst_from, loaded_turbine

SECONDS, SWING = 8.0, 0.2
SIZES = (1.0, 0.25)
DAILY_S, HEALTHY_DAYS, DAMAGED_DAYS = 3.0, 90, 10
HEALTHY_H, FAULTY_H = 2.0, 0.5
TREND_SENSORS: dict[WeakBearing, str] = {
    "main_bearing": "main_axial",
    "high_speed_bearing": "main_radial",
    "planet_bearing": "low_speed_radial",
}


def spall(seed: int, defect: Defect | None) -> tuple[str, str | None]:
    """The state and the fault, from one burst in which the speed swings by a fifth."""
    rng = np.random.default_rng(seed)
    turbine = loaded_turbine(Scenario(seed=seed, wind=Wind(speed=rng.uniform(7, 16))))
    loads = turbine.advance(SECONDS + 1)
    # No rotor changes speed this fast by itself, so the swing is imposed.
    swing = np.sin(2 * np.pi * loads["time"] / SECONDS + rng.uniform(0, 2 * np.pi))
    loads["rotor_speed"] = loads["rotor_speed"].mean() * (1 + SWING / 2 * swing)
    burst = burst_from(loads, GearboxSettings(defect=defect), seed, SECONDS)
    config = Config(bearings=(bearing_table("high_speed"),))
    finding = last_finding([Block(np.empty(0), {}, bursts=(burst,))], config)
    return finding.state, finding.fault


def weakening(seed: int, bearing: WeakBearing) -> float:
    """Minutes until the trend speaks: negative for a false finding, infinite for none."""
    start_s, sensor = HEALTHY_H * 3600, TREND_SENSORS[bearing]
    settings = GearboxSettings(stiffness_loss=StiffnessLoss(bearing=bearing, start_s=start_s))
    scenario = Scenario(seed=seed, wind=Wind(speed=14))
    blocks = installation(scenario, settings, HEALTHY_H + FAULTY_H, {sensor}, bursts=False)
    config = Config(bearings=(Bearing(name=bearing, signal=sensor),))
    for finding in findings(blocks, config):
        if finding.first_detected_s is not None:
            return (finding.first_detected_s - start_s) / 60
    return np.inf


def daily(seed: int, healthy_days: int) -> tuple[int, int, int, float]:
    """One burst a day in any wind, and a spall after the healthy days.

    The day of the trend's first verdict, the days that it judged, the days with a false finding,
    and the days that the trend took to find the spall.
    """
    rng = np.random.default_rng(seed)

    def day(number: int) -> Block:
        wind = Wind(speed=float(np.clip(9.5 * rng.weibull(2.2), 4.5, 22)))
        loads = loaded_turbine(Scenario(seed=seed + (number << 20), wind=wind)).advance(30)
        defect = Defect(part="outer_race") if number >= healthy_days else None
        settings = GearboxSettings(defect=defect)
        burst = burst_from(loads, settings, seed, DAILY_S, take=number)
        power = np.full(round(DAILY_S * burst.rate_hz), loads["power"][-100:].mean())
        burst = replace(burst, time_s=86400.0 * number, signals={**burst.signals, "power": power})
        return Block(np.empty(0), {}, bursts=(burst,))

    config = Config(bearings=(bearing_table("high_speed"),))
    found = list(findings(map(day, range(healthy_days + DAMAGED_DAYS)), config))
    trend = [next(r.state for r in each.readings if r.method == "trend") for each in found]
    judged = [number for number in range(healthy_days) if trend[number] != "unknown"]
    false = sum(each.state == "fault" for each in found[:healthy_days])
    late = trend[healthy_days:]
    delay = late.index("fault") + 1 if "fault" in late else np.inf
    return min(judged, default=healthy_days) + 1, len(judged), false, delay


def run(study: Study) -> Report:
    defects = [Defect(part=part, size=size) for part, size in product(get_args(Part), SIZES)]
    spalls = []
    for defect in (*defects, None):
        name, part = (
            (f"{defect.part}, size {defect.size:g}", defect.part) if defect else ("none", None)
        )
        results = study.map(partial(spall, defect=defect), study.seeds(12, name), name)
        right = results.count(("fault", part) if part else ("ok", None))
        wrong = sum(fault not in (part, None) for _, fault in results)
        spalls.append([name, len(results), proportion(right, len(results)), wrong])
    trends = []
    for bearing, sensor in TREND_SENSORS.items():
        minutes = study.map(partial(weakening, bearing=bearing), study.seeds(4, bearing), bearing)
        found = [each for each in minutes if 0 <= each < np.inf]
        early = sum(each < 0 for each in minutes)
        trends.append([bearing, sensor, len(minutes), len(found), early, median(found).value])
    days = study.count(HEALTHY_DAYS, least=12)
    dailies = study.map(partial(daily, healthy_days=days), study.seeds(4, "daily"), "daily")
    return Report(
        "Bearing faults without labels",
        [
            Table(
                "A spall on the high-speed bearing, while the speed varies by 20 %",
                ["defect", "bursts", "named rightly, or `ok` if none", "named wrongly"],
                spalls,
                f"One {SECONDS:.0f} s burst at 12 kHz from each gearbox, at 7 to 16 m/s. At size 1 "
                "a race's impacts about double the RMS at the bearing's seat.",
            ),
            Table(
                "A bearing that loses stiffness, by the trend alone",
                ["bearing", "sensor", "runs", "found", "too early", "median minutes"],
                trends,
                f"At 14 m/s and 200 Hz: {HEALTHY_H:g} healthy hours, then {FAULTY_H:g} with the "
                "fault. The trend says that a level changed, not which bearing changed it.",
            ),
            Table(
                f"One {DAILY_S:.0f} s burst a day: {days} healthy days, then a spall",
                ["day of the first verdict", "days judged", "false findings", "days to find it"],
                [list(row) for row in dailies],
                "Each row is a gearbox, and each day has a wind of its own. False findings are any "
                "method's; the rest is the trend's.",
            ),
        ],
    )
