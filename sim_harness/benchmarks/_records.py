"""A long record to measure on, without simulating all of it."""

from collections.abc import Iterator
from dataclasses import replace

from firmware_io.block import Block
from sim_harness.source import simulated_blocks
from sim_harness.turbine import Scenario
from sim_harness.turbine.sensors import Sensors

DAY_S = 86_400
RECORD_S = 3_600
TWENTY_CHANNELS = Sensors(sets=("full",), drop=("nod_acceleration",), rate_hz=50)


def record(scenario: Scenario) -> list[Block]:
    return list(simulated_blocks(scenario, RECORD_S))


def day_of(blocks: list[Block]) -> Iterator[Block]:
    """The record over and over, as the files of one day."""
    for start_s in range(0, DAY_S, RECORD_S):
        for number, block in enumerate(blocks):
            yield replace(block, time=block.time + start_s, restart=number == 0)
