"""The simulated turbine as a source for the pipeline, and the config that its owner would write."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edge.config import Config
from edge.config.operating import AzimuthSettings
from edge.config.turbine import Conventions
from edge.config.turbine import Turbine as TurbineTable
from firmware_io.block import Block
from sim_harness.turbine import Scenario, Turbine
from sim_harness.turbine.rotor import performance


def next_block(turbine: Turbine, seconds: float) -> Block:
    signals = turbine.advance(seconds)
    return Block(signals.pop("time"), signals)


def simulated_blocks(scenario: Scenario, seconds: float, block_s: float = 600) -> Iterator[Block]:
    if not block_s > 0:
        raise ValueError(f"block_s must be positive, not {block_s}")
    turbine = Turbine(scenario)
    whole, rest = divmod(seconds, block_s)
    for _ in range(int(whole)):
        yield next_block(turbine, block_s)
    if len(last := next_block(turbine, rest)):
        yield last


def turbine_config(scenario: Scenario, cp_table: Path | None = None) -> Config:
    """From a data sheet: sizes and ratings are exact, masses and frequencies a few percent off."""
    design, sensors = scenario.design, scenario.sensors
    azimuth = AzimuthSettings()
    if "azimuth_counts" in sensors.signals:
        azimuth = AzimuthSettings(
            counts_per_revolution=sensors.counts_per_revolution, counts_are_absolute=True
        )
    return Config(
        turbine=TurbineTable(
            name=design.name + (", floating" if scenario.waves else ""),
            rotor_radius_m=design.radius,
            hub_height_m=design.hub_height,
            rated_power_kw=design.rated_power / 1e3,
            rated_speed_rpm=_rounded(design.rated_speed * 30 / math.pi),
            gear_ratio=design.gear_ratio,
            generator_efficiency=_rounded(1.01 * design.efficiency),
            drivetrain_inertia_kgm2=_rounded(0.97 * design.inertia),
            rotor_mass_kg=_rounded(1.02 * design.rotor_mass),
            blade_mass_moment_kgm=_rounded(1.03 * design.blade_moment),
            tower_frequency_hz=_rounded(1.02 * design.side_side_hz),
            tower_modal_mass_kg=_rounded(1.04 * design.tower_mass),
            floating=scenario.waves is not None,
            accelerometers_read_gravity=sensors.gravity,
            cp_table=cp_table,
        ),
        conventions=Conventions(blade2=scenario.blade2),
        azimuth=azimuth,
    )


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def write_cp_table(scenario: Scenario, path: Path) -> None:
    """The rotor's power, thrust and torque coefficients, in the layout of ROSCO's tables."""
    design = scenario.design
    table = performance(design, np.arange(2, 15, 0.5), np.arange(-5.0, 31))
    with path.open("w", encoding="utf-8") as file:
        file.write(f"# Rotor performance: {design.name}\n# A rigid rotor in uniform wind\n")
        for title, rows in (
            ("Pitch angle vector, in degrees: the columns", table.pitches_deg[None]),
            ("TSR vector: the rows", table.tip_speed_ratios[None]),
            ("Wind speed vector, in m/s", np.array([[11.0]])),
            ("Power coefficient\n", table.power),
            ("Thrust coefficient\n", table.thrust),
            ("Torque coefficient\n", table.torque),
        ):
            file.write(f"\n# {title}\n")
            np.savetxt(file, rows, "%.6f", "   ")
