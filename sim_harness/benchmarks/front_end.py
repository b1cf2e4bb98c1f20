"""Cleaning, azimuth tracking, resampling and orders, which every monitor waits for."""

from collections.abc import Iterable

from edge.preprocessing.cleaner import Cleaner
from edge.preprocessing.operating import OperatingTracker
from edge.preprocessing.orders import OrderTracker
from firmware_io.block import Block
from sim_harness.benchmarks import Row, cpu_seconds, require_agreement
from sim_harness.benchmarks._records import DAY_S, RECORD_S, TWENTY_CHANNELS, day_of, record
from sim_harness.source import turbine_config
from sim_harness.turbine import Scenario


def run() -> list[Row]:
    scenario = Scenario(seed=1, sensors=TWENTY_CHANNELS)
    config, blocks = turbine_config(scenario), record(scenario)
    size = int(TWENTY_CHANNELS.rate_hz)
    seconds = [block.cut(at, at + size) for block in blocks for at in range(0, len(block), size)]

    def amplitudes(blocks: Iterable[Block]) -> list[float]:
        cleaner, operating, orders = Cleaner(config), OperatingTracker(config), OrderTracker()
        for block in blocks:
            orders.update(operating.update(cleaner.clean(block)))
        return [lines["1"]["amplitude"] or 0.0 for lines in orders.orders().values()]

    require_agreement(
        "1P from short and long blocks", amplitudes(seconds), amplitudes(blocks), 1e-6
    )
    day, live = cpu_seconds(
        lambda: amplitudes(day_of(blocks)), lambda: amplitudes(seconds), repeats=2
    )
    return [
        Row("a day of 20 channels at 50 Hz, in blocks of 10 minutes", "real time", day, DAY_S, "s"),
        Row("a block of one second", "real time", 1e3 * live / RECORD_S, 1e3, "ms"),
    ]
