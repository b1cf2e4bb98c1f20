"""What a campaign is written with: seeds and parallel trials, intervals, and a report."""

from sim_harness.study.intervals import Estimate, deviation, mean, median, proportion, rate
from sim_harness.study.report import Report, Table
from sim_harness.study.trials import Study

__all__ = [
    "Estimate",
    "Report",
    "Study",
    "Table",
    "deviation",
    "mean",
    "median",
    "proportion",
    "rate",
]
