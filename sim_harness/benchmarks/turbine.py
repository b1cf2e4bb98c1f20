"""The simulated turbine beside the clock."""

from functools import partial

from sim_harness.benchmarks import Row, cpu_seconds
from sim_harness.turbine import Scenario, Sensors, Turbine, Waves, Weather
from sim_harness.turbine.actuator_settings import ActuatorParameters

SECONDS = 3600.0
_EVERYTHING = Sensors(sets=("full", "pair", "gearbox", "pitch_system", "status"))
_HYDRAULIC = Scenario(
    actuator=ActuatorParameters(), sensors=Sensors(sets=("pitch_system",), rate_hz=50)
)

CASES = (  # the scenario, the seconds in each call, and the least multiple of real time
    ("nacelle sensors, 10 Hz", Scenario(weather=Weather()), 600.0, 2000),
    ("floating, every sensor, 10 Hz", Scenario(waves=Waves(), sensors=_EVERYTHING), 600.0, 2000),
    ("nacelle sensors, 10 Hz, a second at a time", Scenario(), 1.0, 2000),
    ("hydraulic pitch, 50 Hz", _HYDRAULIC, 600.0, None),
    ("nacelle sensors, 200 Hz", Scenario(sensors=Sensors(rate_hz=200)), 60.0, None),
)


def _simulate(turbine: Turbine, call_s: float) -> None:
    for _ in range(round(SECONDS / call_s)):
        turbine.advance(call_s)


def run() -> list[Row]:
    jobs = (partial(_simulate, Turbine(scenario), call_s) for _, scenario, call_s, _ in CASES)
    costs = cpu_seconds(*jobs, repeats=3)
    return [
        Row(f"Simulated turbine: {name}", "real time", cost, SECONDS, "s", at_least=least)
        for (name, _, _, least), cost in zip(CASES, costs, strict=True)
    ]
