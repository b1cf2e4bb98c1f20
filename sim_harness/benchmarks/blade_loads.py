"""The load-sensor and yaw monitors beside the front end that feeds them."""

from edge.monitors.load_sensor.monitor import LoadSensorMonitor
from edge.monitors.yaw.monitor import YawMonitor
from edge.offline.calibrate import calibration_run
from edge.preprocessing.front_end import prepared
from sim_harness.benchmarks import Row, cpu_seconds
from sim_harness.campaigns._blade_loads import calibration_of, findings
from sim_harness.source import simulated_blocks, turbine_config
from sim_harness.turbine import Scenario, Sensors, Wind

HOURS = 8


def run() -> list[Row]:
    scenario = Scenario(wind=Wind(speed=12), sensors=Sensors(sets=("full",), rate_hz=50))
    config = turbine_config(scenario)
    blocks = list(simulated_blocks(scenario, HOURS * 3600))
    ready = list(prepared(blocks, config))
    runs = [calibration_run("healthy", blocks[:12].__iter__, config)]
    monitors = {
        kind: calibration_of(kind, config, runs) for kind in (LoadSensorMonitor, YawMonitor)
    }

    def watch() -> None:
        for kind, calibration in monitors.items():
            findings(kind(config, calibration), ready)

    def front_end() -> None:
        for _ in prepared(blocks, config):
            pass

    ours, theirs = (24 / HOURS * cost for cost in cpu_seconds(watch, front_end, repeats=3))
    work = "load-sensor and yaw monitors, for a day of the full sensor set at 50 Hz"
    return [Row(work, "cleaning and order tracking", ours, theirs, "s")]
