"""Wire faults during rebalancing, against the real service."""

from collections import Counter
from functools import partial

from sim_harness.live_trials import Battered, with_wire_faults
from sim_harness.study import Report, Study, Table

FAULTS_A_RUN = 105  # a few wait for a command that never comes
BUSES = {"Modbus TCP": "tcp", "Modbus RTU, serial accelerometer": "rtu"}


def run(study: Study) -> Report:
    results = {
        name: study.map(
            partial(with_wire_faults, count=FAULTS_A_RUN, protocol=bus, accelerometer=bus == "rtu"),
            study.seeds(5, name, least=1),
            name,
        )
        for name, bus in BUSES.items()
    }
    kinds = Counter(kind for runs in results.values() for run in runs for kind in run.struck)
    columns = ["bus", "runs", "faults", "not recovered from", "commands"]
    columns += ["outside the limits, or applied twice", "not in the audit trail", "false findings"]
    return Report(
        "Wire faults during rebalancing",
        [
            "`rotorwatch run` trims errors of 2°, 0.5° and -1.5° while the virtual PLC misbehaves, "
            "one fault after another from the first trial on. Some are aimed at commands. "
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
