"""`analyze` on a day of samples, beside real time or the installation that --baseline names."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from firmware_io.signals import SI_UNITS
from sim_harness.benchmarks import BenchOptions, DisagreementError, Row
from sim_harness.benchmarks._archive import FIRST_DAY, write_parquet
from sim_harness.benchmarks._records import DAY_S, TWENTY_CHANNELS
from sim_harness.source import turbine_config
from sim_harness.toml_writer import changed_keys, toml_text
from sim_harness.turbine import Scenario, Turbine
from sim_harness.turbine.faults import PitchMisalignment
from sim_harness.turbine.scenario import Wind, WindChange
from sim_harness.turbine.sensors import Sensors

SETS = {"the nacelle set at 10 Hz": Sensors(), "20 channels at 50 Hz": TWENTY_CHANNELS}

# Each installation makes its own calibration, and is timed through the public API alone.
_TIMED = """
import contextlib, io, sys, time, numpy, rotorwatch, edge.cli
source, calibration = sys.argv[1:]
if not source:
    with contextlib.redirect_stdout(io.StringIO()):
        edge.cli.main(["calibrate", "--config", "turbine.toml", "--out", calibration,
                       "--healthy", "healthy.npz", "--probe", "probe.npz"])
    sys.exit()
if source.endswith(".npz"):
    source = dict(numpy.load(source))
else:
    import pyarrow.parquet
start = time.process_time()
result = rotorwatch.analyze(source, config="turbine.toml", calibration=calibration or None)
found = result.findings
print(time.process_time() - start, found.rotor_imbalance.state, found.pitch_misalignment.blade)
"""


def run(options: BenchOptions) -> list[Row]:
    rows = []
    for title, sensors in SETS.items():
        folder = _written(options.work / f"day_{sensors.rate_hz:g}_hz", sensors)
        ours, theirs = Path(sys.executable), options.baseline and options.baseline.absolute()
        sides = [(ours, "ours.json", "day.npz"), (ours, "ours.json", "day.parquet")]
        if theirs:
            sides += [(theirs, "baseline.json", "day.npz")]
            sides += [(ours, "", "day.npz"), (theirs, "", "day.npz")]
        for python, calibration in {side[:2] for side in sides if side[1]}:
            _ask(folder, python, calibration, "")
        repeats = 9 if sensors.rate_hz < 20 else 5
        rounds = [[_cpu_s(folder, *side) for side in sides] for _ in range(repeats)]
        memory, parquet, *others = map(min, zip(*rounds, strict=True))
        work = f"a day of {title}, calibrated, from memory"
        if others:
            baseline, plain, plain_baseline = others
            rows.append(Row(work, "the baseline", memory, baseline, "s", at_least=2.5))
            work = "the same with no calibration"
            rows.append(Row(work, "the baseline", plain, plain_baseline, "s", at_least=2.5))
        else:
            rows.append(Row(work, "real time", memory, DAY_S, "s", at_least=10_000))
        work = "the calibrated day from Parquet"
        rows.append(Row(work, "from memory", parquet, memory, "s", at_most=1.5))
    return rows


def _written(folder: Path, sensors: Sensors) -> Path:
    """Partial load and then full load, since some monitors need one and some the other."""

    def simulated(seconds: float, seed: int, **changes: object) -> dict[str, np.ndarray]:
        rising = WindChange(at_s=seconds / 3, wind=Wind(speed=16), ramp_s=seconds / 3)
        scenario = Scenario(seed=seed, wind=Wind(speed=8), wind_changes=(rising,), sensors=sensors)
        return Turbine(replace(scenario, **changes)).advance(seconds)

    def save(name: str, signals: dict[str, np.ndarray]) -> None:
        columns = {f"{n} [{SI_UNITS.get(n, 's')}]": values for n, values in signals.items()}
        np.savez(folder / name, allow_pickle=False, **columns)

    if not (folder / "day.parquet").exists():
        folder.mkdir(parents=True, exist_ok=True)
        config = {"format": 1, **changed_keys(turbine_config(Scenario(sensors=sensors)))}
        del config["turbine"]["accelerometers_read_gravity"]  # the first release refuses it
        (folder / "turbine.toml").write_text(toml_text(config), encoding="utf-8")
        save("healthy.npz", simulated(3600, 1))
        save("probe.npz", simulated(3600, 2, trim_deg=(1.0, -0.5, -0.5)))
        day = simulated(DAY_S, 3, faults=(PitchMisalignment(offsets_deg=(0.0, 0.5, 0.0)),))
        save("day.npz", day)
        write_parquet(folder / "day.parquet", FIRST_DAY, day)
    return folder


def _ask(folder: Path, python: Path, calibration: str, source: str) -> list[str]:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    if python != Path(sys.executable):
        environment.pop("PYTHONPATH", None)
    command = [str(python), "-c", _TIMED, source, calibration]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise DisagreementError(f"{python} failed: {done.stderr.strip()[-300:]}")
    return done.stdout.split()


def _cpu_s(folder: Path, python: Path, calibration: str, source: str) -> float:
    seconds, state, blade = _ask(folder, python, calibration, source)
    if state != "fault" or (calibration and blade != "2"):
        raise DisagreementError(f"{python} did not find the misalignment in {source}")
    return float(seconds)
