"""The pitch-system monitor beside the front end that feeds it."""

from edge.calibration import Calibration
from edge.monitors.pitch_system.monitor import PitchSystemMonitor
from edge.preprocessing.front_end import prepared
from sim_harness.benchmarks import Row, cpu_seconds
from sim_harness.pitch_trials import trial_scenario
from sim_harness.source import simulated_blocks, turbine_config

HOURS = 8


def run() -> list[Row]:
    scenario = trial_scenario(0, None)
    config = turbine_config(scenario)
    blocks = list(simulated_blocks(scenario, HOURS * 3600))
    ready = list(prepared(blocks, config))

    def watch() -> None:
        monitor = PitchSystemMonitor(config, Calibration())
        for block, state in ready * (24 // HOURS):
            monitor.update(block, state)

    def front_end() -> None:
        for _ in prepared(blocks, config):
            pass

    ours, theirs = cpu_seconds(watch, front_end, repeats=3)
    work = "pitch-system monitor, for a day of moving pitch and valves at 50 Hz"
    return [Row(work, "cleaning and order tracking", ours, 24 / HOURS * theirs, "s")]
