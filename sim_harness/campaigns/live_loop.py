"""The closed loop over real sockets and serial lines, beside the same loop in memory."""

from collections.abc import Callable
from functools import partial

from sim_harness.live_trials import Trim, in_memory, observing, over_a_wire
from sim_harness.study import Report, Study, Table, median

TARGET_DEG = 0.1
PATHS: dict[str, Callable[[int], Trim]] = {
    "in memory": in_memory,
    "Modbus TCP": over_a_wire,
    "Modbus RTU, serial accelerometer": partial(over_a_wire, protocol="rtu", accelerometer=True),
}


def run(study: Study) -> Report:
    seeds = study.seeds(8)
    rows = [_row(name, study.map(trial, seeds, name)) for name, trial in PATHS.items()]
    watched, status = observing(seeds[0], study.count(120, least=15))
    columns = ["path", f"spread at most {TARGET_DEG}°", "median spread, °", "worst, °"]
    columns += ["median minutes", "commands", "outside the limits"]
    return Report(
        "The closed loop on real ports",
        [
            "Errors of 2°, 0.5° and -1.5° at 13 m/s and 12 % turbulence, with shaft moments and no "
            "calibration. Over a wire, `rotorwatch run` is a separate process in `auto` mode, on "
            "loopback sockets or pseudo-terminals. Each path gets the same seeds; the spread is "
            "the true one at the committed offsets.",
            Table("Convergence", columns, rows),
            Table(
                "Observe mode, seen from the PLC",
                ["minutes", "rotor imbalance", "write requests of any kind"],
                [[round(watched.minutes), status.findings[0].state, watched.write_requests]],
            ),
        ],
    )


def _row(name: str, trims: list[Trim]) -> list[object]:
    spreads = [trim.spread_deg for trim in trims]
    return [
        name,
        f"{sum(round(left, 6) <= TARGET_DEG for left in spreads)} of {len(trims)}",
        median(spreads),
        max(spreads),
        median([trim.minutes for trim in trims]),
        sum(trim.commands for trim in trims),
        sum(len(trim.breaches) for trim in trims),
    ]
