"""`rotorwatch --help` beside importing NumPy."""

import resource
import subprocess
import sys

from sim_harness.benchmarks import DisagreementError, Row

REPEATS = 7
_HELP = "import sys; from edge.cli import main; sys.exit(main(['--help']))"  # as the script does


def _child_seconds(code: str, expected: str = "") -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode or expected not in done.stdout:
        raise DisagreementError(f"`{code}` failed: {done.stderr.strip()[-200:]}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run() -> list[Row]:
    pairs = [
        (_child_seconds(_HELP, "analyze"), _child_seconds("import numpy")) for _ in range(REPEATS)
    ]
    ours, theirs = (1e3 * min(costs) for costs in zip(*pairs, strict=True))
    return [Row("`rotorwatch --help`", "`import numpy`", ours, theirs, "ms", at_most=2)]
