"""SIGKILL at random moments and inside commands, against the real service."""

from sim_harness.live_trials import Kill, Trim, with_kills
from sim_harness.study import Report, Study, Table

KILLS_A_RUN = 10
MOMENTS = {
    "random": "at random",
    "before": "in a command that the PLC then drops",
    "after": "in a command that the PLC applies",
}


def run(study: Study) -> Report:
    kills: list[Kill] = []
    trims: list[Trim] = []
    total, first = study.count(100, least=2), study.seeds(1)[0]
    while len(kills) < total:
        more, trim = with_kills(first + len(trims), min(total - len(kills), KILLS_A_RUN))
        kills += more
        trims.append(trim)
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
