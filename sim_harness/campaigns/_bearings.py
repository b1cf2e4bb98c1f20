"""What the bearing campaigns share."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from edge.calibration import Calibration
from edge.config import Config
from edge.findings import BearingFault
from edge.monitors.bearings.monitor import BearingMonitor
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block
from sim_harness.turbine import Scenario
from sim_harness.turbine.gearbox import Gearbox
from sim_harness.turbine.gearbox_settings import GearboxSettings
from sim_harness.vibration import burst_from, loaded_turbine, shaken

BURST_EVERY_S, BURST_S = 600, 5.0
_LOOKS = 12  # at the finding, between two bursts


def findings(blocks: Iterable[Block], config: Config) -> Iterator[BearingFault]:
    """After each block, and at the end."""
    monitor = BearingMonitor(config, Calibration())
    for block, state in prepared(blocks, config):
        yield from monitor.update(block, state)
    yield from monitor.finish()


def last_finding(blocks: Iterable[Block], config: Config) -> BearingFault:
    *_, last = findings(blocks, config)
    return last


def installation(
    scenario: Scenario, settings: GearboxSettings, hours: float, signals: set[str], bursts: bool
) -> Iterator[Block]:
    """These accelerometers streamed at 200 Hz, and a burst of them every ten minutes."""
    turbine, gearbox = loaded_turbine(scenario), Gearbox(settings, scenario.seed)
    wanted = {*signals, "rotor_speed", "power"}
    for _ in range(round(hours * 3600 / BURST_EVERY_S)):
        loads = turbine.advance(BURST_EVERY_S)
        whole = shaken(gearbox, loads)
        whole = replace(whole, signals={name: whole.signals[name] for name in sorted(wanted)})
        step = -(-len(whole) // _LOOKS)
        yield from (whole.cut(start, start + step) for start in range(0, len(whole), step))
        if bursts:
            burst = burst_from(loads, settings, scenario.seed, BURST_S)
            yield replace(whole.cut(0, 0), bursts=(burst,))
