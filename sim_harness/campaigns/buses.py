"""Late replies, dead units and OPC UA: whether the live source keeps measuring."""

import math
from collections import Counter
from typing import Any

from edge.findings import Findings
from sim_harness.bus_trials import GATEWAY_S, POLL_HZ, beside_a_dead_unit, pairing, served
from sim_harness.serving import WireFault
from sim_harness.study import Report, Study, Table

RESTART_S = 3.0


def run(study: Study) -> Report:
    seconds = study.count(600, least=60)
    return Report(
        "Buses",
        [
            "The first two tables run the product's master and scheduler on a virtual clock, at "
            "115,200 baud with a time-out of 0.5 s. No real line or controller was used.",
            _pairing(study),
            _dead_unit(study, seconds),
            _opcua(study, seconds),
        ],
    )


def _pairing(study: Study) -> Table:
    lines = {
        "two wires: a late reply collides": (True, 0.0),
        "serial server: every late reply arrives": (False, 0.0),
        "the same, and 1 reply in 500 comes twice": (False, 0.002),
    }
    rows = []
    for name, (collides, repeats) in lines.items():
        seed, polls = study.seeds(1, name)[0], study.count(100_000, least=500)
        found = pairing(seed, polls, collides=collides, repeats=repeats)
        struck = Counter(found.struck)
        faults = [struck["stall"], struck["loss"] + struck["noise"], found.equal_replies]
        rows.append([name, found.polls, *faults, found.samples, found.wrong])
    return Table(
        "Values under the wrong name",
        ["RTU line", "polls", "stalls", "lost or noisy", "equal replies", "samples", "wrong"],
        rows,
        "Two units are read in five requests of one size. Stalls last up to 3 s and come in runs. "
        "A sample is wrong unless each of its bytes is from the reply to its own request.",
    )


def _dead_unit(study: Study, seconds: float) -> Table:
    seed = study.seeds(1, "dead unit")[0]
    rows = []
    for line, gateway in (("RTU", False), ("gateway", True)):
        for unit, dies_s in (("alive", math.inf), ("dead", 0.0), ("dies at 20 s", 20.0)):
            found = beside_a_dead_unit(seed, seconds, gateway=gateway, dies_s=dies_s)
            shares = [f"{100 * found.kept:.1f}", f"{100 * found.missing:.2f}"]
            rows.append([line, unit, *shares, *_imbalance(found.findings), found.picked_up_s])
    return Table(
        "One dead unit among three",
        ["line", "third unit", "polls kept, %", "time missing, %", *_IMBALANCE, "back after, s"],
        rows,
        f"A PLC and an accelerometer are polled at {POLL_HZ} Hz for {seconds:g} s, with 2° on "
        f"blade 1. The gateway serves nobody for {GATEWAY_S:g} s while it waits for the dead unit. "
        "The last column is how soon that unit is read once it returns, at the end.",
    )


def _opcua(study: Study, seconds: float) -> Table:
    seed = study.seeds(1, "opcua")[0]
    outage = WireFault(seconds / 2, "unplug", RESTART_S)
    sources: dict[str, dict[str, Any]] = {
        "Modbus TCP, ring": {"time_scale": 200.0},
        "OPC UA, ring": {"time_scale": 200.0, "opcua": "ring"},
        "OPC UA, subscription": {"opcua": "subscription", "opcua_secure": True},
    }
    results = {name: served(seed, seconds, outage, **keys) for name, keys in sources.items()}
    states = [[each.state for each in found.findings.all()] for found in results.values()]
    return Table(
        "OPC UA beside Modbus",
        ["source", "restarts", "time missing, %", *_IMBALANCE, "all states as over Modbus"],
        [
            [
                name,
                found.outages,
                f"{100 * found.missing:.2f}",
                *_imbalance(found.findings),
                "yes" if own == states[0] else "no",
            ]
            for (name, found), own in zip(results.items(), states, strict=True)
        ],
        f"One turbine with shaft moments and 2° on blade 1, for {seconds:g} s on loopback. Half "
        f"way, the server ends every session and is away for {RESTART_S:g} s. The subscription "
        "runs in real time, encrypted and with a password.",
    )


_IMBALANCE = ("imbalance", "its statistic", "blade", "spread, °")


def _imbalance(findings: Findings) -> list[object]:
    rotor, pitch = findings.rotor_imbalance, findings.pitch_misalignment
    return [rotor.state, rotor.statistic, pitch.blade, pitch.spread_deg]
