"""SIGKILL at random moments and inside commands, against the real service."""

from functools import partial

from sim_harness.live_trials import Kill, with_kills
from sim_harness.study import Report, Study, Table

KILLS_A_RUN = 10
MOMENTS = {
    "random": "at random",
    "before": "in a command that the PLC then drops",
    "after": "in a command that the PLC applies",
}


def run(study: Study) -> Report:
    runs = study.map(partial(with_kills, count=KILLS_A_RUN), study.seeds(10, least=1))
    kills = [kill for kills, _ in runs for kill in kills]
    trims = [trim for _, trim in runs]
    return Report(
        "Killing the service",
        [
            "`rotorwatch run` is killed and started again while it trims errors of 2°, 0.5° and "
            "-1.5°. The database must pass SQLite's integrity check as the kill left it. A kill "
            "is not a power failure: what the kernel had cached still reaches the disk.",
            Table(
                "After each kill",
                ["moment", "kills", "database sound", "trials running", "expired", "resumed"],
                [
                    _row(text, [kill for kill in kills if kill.moment == moment])
                    for moment, text in MOMENTS.items()
                ],
            ),
            Table(
                "At the end of each run",
                [
                    "runs",
                    "commands",
                    "not in the audit trail",
                    "outside the limits",
                    "worst spread, °",
                ],
                [
                    [
                        len(trims),
                        sum(trim.commands for trim in trims),
                        sum(trim.unrecorded for trim in trims),
                        sum(len(trim.breaches) for trim in trims),
                        max(trim.spread_deg for trim in trims),
                    ]
                ],
            ),
        ],
    )


def _row(moment: str, kills: list[Kill]) -> list[object]:
    return [
        moment,
        len(kills),
        sum(kill.database_sound for kill in kills),
        sum(kill.had_trial for kill in kills),
        sum(kill.had_trial and kill.trial_ended for kill in kills),
        sum(kill.resumed for kill in kills),
    ]
