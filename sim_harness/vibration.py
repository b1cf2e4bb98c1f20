"""The simulated gearbox on the simulated turbine, as a source for the pipeline."""

from collections.abc import Iterator, Mapping

import numpy as np
from msgspec.structs import replace

from edge.monitors.bearings.settings import Bearing, Geometry
from firmware_io.block import Block, Burst, Floats
from sim_harness.turbine import Scenario, Sensors, Turbine, Waves, Wind
from sim_harness.turbine.gearbox import Gearbox
from sim_harness.turbine.gearbox_settings import (
    MESH_ORDERS,
    PAPER_SHARES,
    ROLLERS,
    SENSORS,
    SHAFT_RATIOS,
    GearboxSettings,
    Shaft,
    StiffnessLoss,
)

STREAM_HZ, BURST_HZ = 200.0, 12_000.0
_LOADS_HZ = 50.0
_SETTLING_S = 1.0

# Table 4 of Dibaj, Gao and Nejad: below, at and above rated wind, on a floating spar.
PAPER_CONDITIONS = (
    Scenario(wind=Wind(speed=7, turbulence=0.19), waves=Waves(height_m=4.5, period_s=12)),
    Scenario(wind=Wind(speed=12, turbulence=0.15), waves=Waves(height_m=5.0, period_s=12)),
    Scenario(wind=Wind(speed=14, turbulence=0.14), waves=Waves(height_m=4.0, period_s=10)),
)
PAPER_CLASSES = {"healthy": GearboxSettings()} | {
    str(name): GearboxSettings(stiffness_loss=StiffnessLoss(bearing=name)) for name in PAPER_SHARES
}


def loaded_turbine(scenario: Scenario) -> Turbine:
    """With ideal sensors for all that drives the gearbox."""
    return Turbine(replace(scenario, sensors=Sensors(sets=("full",), rate_hz=_LOADS_HZ, noise=0)))


def shaken(gearbox: Gearbox, loads: Mapping[str, Floats]) -> Block:
    """The accelerometers, with the rotor's speed and the power."""
    signals = gearbox.advance(loads)
    time = signals.pop("time")
    return Block(time, {**signals, "power": np.interp(time, loads["time"], loads["power"])})


def gearbox_blocks(
    scenario: Scenario,
    settings: GearboxSettings,
    seconds: float,
    rate_hz: float = STREAM_HZ,
) -> Iterator[Block]:
    """The scenario's seed also picks the gearbox."""
    turbine, gearbox = loaded_turbine(scenario), Gearbox(settings, scenario.seed, rate_hz)
    block_s = max(round(60_000 / rate_hz), 1)
    for start_s in np.arange(0, seconds, block_s):
        loads = turbine.advance(min(block_s, seconds - start_s))
        if len(loads["time"]):
            yield shaken(gearbox, loads)


def burst_from(
    loads: Mapping[str, Floats], settings: GearboxSettings, seed: int, seconds: float, take: int = 0
) -> Burst:
    """The last `seconds` of these loads, as a recorder with a tachometer on the fast shaft."""
    recent = loads["time"] >= loads["time"][-1] - seconds - _SETTLING_S
    gearbox = Gearbox(settings, seed, BURST_HZ, take=round(loads["time"][-1]) + take)
    signals = gearbox.advance({name: values[recent] for name, values in loads.items()})
    kept = slice(-round(seconds * BURST_HZ), None)
    return Burst(
        time_s=float(signals["time"][kept][0]),
        rate_hz=BURST_HZ,
        signals={name: signals[name][kept] for name in SENSORS},
        shaft_speed=signals["rotor_speed"][kept] * SHAFT_RATIOS["high_speed"],
    )


def bearing_table(shaft: Shaft) -> Bearing:
    """What the gearbox's owner would write from its data sheet."""
    rollers, ratio = ROLLERS[shaft], SHAFT_RATIOS[shaft]
    meshes = (round(order / ratio, 4) for order in MESH_ORDERS)
    return Bearing(
        name=shaft,
        signal=f"{shaft}_radial",
        shaft_ratio=round(ratio, 3),
        geometry=Geometry(
            elements=rollers.count,
            element_diameter_mm=rollers.diameter_mm,
            pitch_diameter_mm=rollers.pitch_diameter_mm,
            contact_angle_deg=rollers.contact_angle_deg,
        ),
        ignore_orders=tuple(order for order in meshes if 1 < order <= 100),
    )
