"""The whole pipeline, calibrated, on a day of samples that are already in memory."""

import tempfile
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from edge.calibration import Calibration
from edge.config import Config
from edge.offline.analyze import analyze_blocks
from edge.offline.calibrate import calibrate, calibration_run
from sim_harness.benchmarks import DisagreementError, Row, cpu_seconds
from sim_harness.benchmarks._records import DAY_S, TWENTY_CHANNELS, day_of, record
from sim_harness.source import turbine_config, write_cp_table
from sim_harness.turbine import Scenario
from sim_harness.turbine.faults import PitchMisalignment
from sim_harness.turbine.scenario import Wind, WindChange

AT_WORK = ("rotor_imbalance", "pitch_misalignment", "yaw_misalignment", "load_sensor")


def scenario(seed: int, yaw_deg: float = 0.0) -> Scenario:
    """Partial load and then full load, since some monitors need one and some the other."""
    rising = WindChange(at_s=2000, wind=Wind(speed=16, yaw_deg=yaw_deg))
    wind = Wind(speed=8, yaw_deg=yaw_deg)
    return Scenario(seed=seed, wind=wind, wind_changes=(rising,), sensors=TWENTY_CHANNELS)


def learned(config: Config) -> Calibration:
    probe = record(replace(scenario(2), trim_deg=(1.0, -0.5, -0.5)))
    yawed = record(scenario(3, yaw_deg=10))
    runs = [
        calibration_run("healthy", partial(iter, record(scenario(1))), config),
        calibration_run("probe", partial(iter, probe), config),
        calibration_run("yawed", partial(iter, yawed), config, yaw_deg=10.0),
    ]
    return calibrate(config, runs)


def run() -> list[Row]:
    fault = PitchMisalignment(offsets_deg=(0.0, 0.5, 0.0))
    blocks = record(replace(scenario(4, yaw_deg=10), faults=(fault,)))
    with tempfile.TemporaryDirectory() as folder:
        write_cp_table(scenario(0), Path(folder, "cp.txt"))
        config = turbine_config(scenario(0), Path(folder, "cp.txt"))
        calibration = learned(config)
        findings = analyze_blocks(day_of(blocks), config, calibration)
        if findings.pitch_misalignment.blade != 2:
            raise DisagreementError("the misaligned blade was not found")
        for kind in AT_WORK:
            if (finding := getattr(findings, kind)).state == "unknown":
                raise DisagreementError(f"an idle {kind} would flatter the time: {finding.reason}")
        (cost,) = cpu_seconds(
            lambda: analyze_blocks(day_of(blocks), config, calibration), repeats=2
        )
    work = "`analyze`, all rotor monitors, a day of 20 channels at 50 Hz"
    return [Row(work, "real time", cost, DAY_S, "s", at_least=10_000)]
