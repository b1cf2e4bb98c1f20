"""Speed and memory, as ratios to a peer that does the same work in the same run.

A benchmark is a module here with a one-line docstring and `run() -> list[Row]`. It imports its
peers inside `run`, and checks that their answers agree before it measures anything.
"""

from sim_harness.benchmarks._measuring import DisagreementError, Row, cpu_seconds, require_agreement
from sim_harness.discovery import module_summaries

__all__ = ["DisagreementError", "Row", "cpu_seconds", "discover", "require_agreement"]


def discover() -> dict[str, str]:
    return module_summaries(__path__)
