"""Speed and memory, as ratios to a peer that does the same work in the same run.

A benchmark is a module here with a one-line docstring and `run() -> list[Row]`, which may take
`BenchOptions`. It imports its peers inside `run`, and checks that their answers agree.
"""

from sim_harness.benchmarks._measuring import (
    BenchOptions,
    DisagreementError,
    Row,
    cpu_seconds,
    require_agreement,
)
from sim_harness.discovery import module_summaries

__all__ = [
    "BenchOptions",
    "DisagreementError",
    "Row",
    "cpu_seconds",
    "discover",
    "require_agreement",
]


def discover() -> dict[str, str]:
    return module_summaries(__path__)
