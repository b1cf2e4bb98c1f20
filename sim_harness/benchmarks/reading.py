"""Reading a 100 MB CSV beside pandas, and a recording ten times as long."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firmware_io.signals import SI_UNITS
from sim_harness.benchmarks import DisagreementError, Row, require_agreement

REPEATS = 3
RATE_HZ = 50
ROWS_IN_100_MB = 540_000
_SIGNALS = [name for name, unit in SI_UNITS.items() if unit != "1" and name != "azimuth"][:20]

# Each reader runs in a process of its own, and is measured from the end of its imports.
_MEASURED = """
import json, sys, time, numpy as np
{imports}
def megabytes(key):
    return next(int(s.split()[1]) for s in open("/proc/self/status") if s.startswith(key)) / 1024
path, before, start = sys.argv[1], megabytes("VmRSS"), time.process_time()
{work}
peak = megabytes("VmHWM")
print(json.dumps([time.process_time() - start, peak - before, peak, sums.tolist()]))
"""
_OURS = _MEASURED.format(
    imports="from firmware_io.recordings import read_recordings",
    work="sums = sum(np.array([v.sum() for v in b.signals.values()]) "
    "for b in read_recordings(path))",
)
_PANDAS = _MEASURED.format(
    imports="import pandas",
    work="sums = np.array([v.to_numpy().sum() for _, v in pandas.read_csv(path).items()][1:])",
)


class _Cost(NamedTuple):
    seconds: float
    added_mb: float
    peak_mb: float
    sums: list[float]


def _write(path: Path, rows: int) -> None:
    noise = np.random.default_rng(0).normal(0, 10, (1000, len(_SIGNALS)))
    cells = [",".join(f"{value:.5f}" for value in row) for row in noise]
    with path.open("w") as file:
        print("time [s]", *(f"{name} [{SI_UNITS[name]}]" for name in _SIGNALS), sep=",", file=file)
        file.writelines(f"{row / RATE_HZ:.2f},{cells[row % 1000]}\n" for row in range(rows))


def _measure(code: str, path: Path) -> _Cost:
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    if done.returncode:
        raise DisagreementError(f"reading failed: {done.stderr.strip()[-200:]}")
    return _Cost(*json.loads(done.stdout))


def _best(*jobs: tuple[str, Path]) -> list[_Cost]:
    turns = [[_measure(*job) for job in jobs] for _ in range(REPEATS)]
    return [min(costs) for costs in zip(*turns, strict=True)]


def run() -> list[Row]:
    import pandas  # noqa: F401 - so that its absence is reported like any other peer's

    with tempfile.TemporaryDirectory() as folder:
        short, usual, long = (Path(folder, f"{name}.csv") for name in ("short", "usual", "long"))
        for path, share in ((short, 0.3), (usual, 1), (long, 3)):
            _write(path, round(share * ROWS_IN_100_MB))
        ours, theirs, one, ten = _best(
            (_OURS, usual), (_PANDAS, usual), (_OURS, short), (_OURS, long)
        )
        work = f"reading a {usual.stat().st_size / 1e6:.0f} MB CSV"
    require_agreement("the sums of the columns", ours.sums, theirs.sums, 1e-4)
    require_agreement("ten times the sums", ten.sums, 10 * np.array(one.sums), 1e-4)
    peer, longer = "`pandas.read_csv`", "reading a CSV ten times as long"
    return [
        Row(work, peer, ours.seconds, theirs.seconds, "s", at_most=1.5),
        Row(f"{work}: memory beyond the imports", peer, ours.added_mb, theirs.added_mb, "MB", 5),
        Row(f"{work}: memory of the process", peer, ours.peak_mb, theirs.peak_mb, "MB", 5),
        Row(longer, "a 30 MB CSV", ten.seconds, one.seconds, "s", at_most=11),
        Row(f"{longer}: memory", "a 30 MB CSV", ten.peak_mb, one.peak_mb, "MB", at_most=1.1),
    ]
