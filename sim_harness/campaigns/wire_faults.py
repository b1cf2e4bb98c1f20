"""Wire faults during rebalancing, against the real service."""

from collections import Counter

from sim_harness.live_trials import Battered, with_wire_faults
from sim_harness.study import Report, Study, Table

FAULTS_A_RUN = 100
BUSES = {"Modbus TCP": "tcp", "Modbus RTU, serial accelerometer": "rtu"}


def run(study: Study) -> Report:
    results = {name: _runs(study, name, bus) for name, bus in BUSES.items()}
    kinds = Counter(kind for runs in results.values() for run in runs for kind in run.struck)
    columns = ["bus", "runs", "faults", "not recovered from", "commands"]
    columns += ["outside the limits, or applied twice", "not in the audit trail", "false findings"]
    return Report(
        "Wire faults during rebalancing",
        [
            "`rotorwatch run` trims errors of 2°, 0.5° and -1.5° while the virtual PLC misbehaves, "
            "one fault after another while a trial runs. Some wait for a command instead. "
            "Recovery means that every device delivers again, the data is fresh and the PLC's "
            "state is read. A false finding is any fault but the misalignment and its imbalance.",
            Table(
                "Outcome",
                [*columns, "worst final spread, °"],
                [_row(name, runs) for name, runs in results.items()],
            ),
            Table("The faults", ["kind", "count"], sorted(kinds.items())),
        ],
    )


def _runs(study: Study, name: str, bus: str) -> list[Battered]:
    """One at a time, since they run against real time-outs."""
    runs: list[Battered] = []
    left, first = study.count(500, least=10), study.seeds(1, name)[0]
    while left > 0 and (not runs or runs[-1].struck):
        count = min(left, FAULTS_A_RUN)
        runs.append(
            with_wire_faults(first + len(runs), count, protocol=bus, accelerometer=bus == "rtu")
        )
        left -= len(runs[-1].struck)
    return runs


def _row(name: str, runs: list[Battered]) -> list[object]:
    trims = [run.trim for run in runs]
    return [
        name,
        len(runs),
        sum(len(run.struck) for run in runs),
        sum(run.stuck for run in runs),
        sum(trim.commands for trim in trims),
        sum(len(trim.breaches) for trim in trims),
        sum(trim.unrecorded for trim in trims),
        sum(len(trim.false_findings) for trim in trims),
        max(trim.spread_deg for trim in trims),
    ]
