"""Pitch, mass and `rebalance` on the OpenFAST records, with and without a calibration."""

from pathlib import Path

import numpy as np

from edge.config import load_config
from edge.findings import Findings, MassImbalance, PitchMisalignment
from sim_harness.campaigns._amplitude import Contest, tally
from sim_harness.campaigns._openfast import LEFT_OUT, NOISE, OFFSET, THINNED, Reference
from sim_harness.study import Report, Study, Table

_FAULTY = ("pitch_0.3", "pitch_1.0", "pitch_all", "pitch_and_mass", "mass_0.58", "mass_1.17")
_BALANCED = ("healthy_a", "healthy_b", "yaw_5", "yaw_10", "yaw_15", "ipc_healthy")
_SETS = ("nacelle", "shaft")


def _records(folder: Path, sensors: str) -> Reference:
    return Reference(folder, load_config(folder / "turbine.toml"), sensors)


def _named(finding: PitchMisalignment | MassImbalance, size: str) -> str:
    return f"blade {finding.blade}, {size}" if finding.blade else size


def _verdict(findings: Findings) -> str:
    """The causes that are faults; with none, the state of the rotor."""
    rotor, pitch, mass = (
        findings.rotor_imbalance,
        findings.pitch_misalignment,
        findings.mass_imbalance,
    )
    causes = []
    if pitch.state == "fault":
        causes.append(_named(pitch, f"{pitch.spread_deg:.2f}°"))
    if mass.state == "fault":
        causes.append(_named(mass, f"{mass.imbalance_kgm:,.0f} kg·m"))
    if causes:
        return "; ".join(causes)
    return "`fault`, no cause" if rotor.state == "fault" else f"`{rotor.state}`"


def _truth(records: Reference, case: str) -> str:
    spread_deg, size_kgm = np.ptp(records.offsets_deg(case)), records.imbalance_kgm(case)
    sizes = [f"{spread_deg:.2g}°"] * bool(spread_deg) + [f"{size_kgm:,.0f} kg·m"] * bool(size_kgm)
    return "; ".join(sizes) or "none"


def _table(
    title: str, cases: tuple[str, ...], columns: dict[str, tuple[Reference, bool, str | None]]
) -> Table:
    first = next(iter(columns.values()))[0]
    rows = [
        [
            f"`{case}`",
            _truth(first, case),
            *(
                _verdict(records.findings(records.files(case), calibrated, thinned))
                for records, calibrated, thinned in columns.values()
            ),
        ]
        for case in cases
    ]
    return Table(title, ["case", "truth", *columns], rows)


def _beside_amplitudes(records: Reference) -> Table:
    """Onshore alone: the floater's one healthy hour is too little for the amplitude test."""
    healthy = records.files("calibration_healthy") + records.files("healthy_b")
    contest = Contest(records.replay(healthy), records.config)
    cases = ("healthy_a", "pitch_1.0", "pitch_0.3", "mass_0.58")
    alone = [[contest.found(records.replay([f])) for f in records.files(case)] for case in cases]
    return Table(
        "An imbalance is found in so many of six 10-minute records, ours : theirs",
        ["sensors", *(f"`{case}`" for case in cases)],
        [[label, *(tally(each, label) for each in alone)] for label in alone[0][0]],
        note="Ours has no calibration; Mehlan and Nejad's amplitude test has three healthy hours.",
    )


def run(study: Study) -> Report:
    onshore = {name: _records(study.data_folder("openfast"), name) for name in LEFT_OUT}
    floating = {name: _records(study.data_folder("floating"), name) for name in _SETS}
    return Report(
        "Imbalance on the OpenFAST records",
        [
            f"A case is mostly six 10-minute records at 6 to 20 m/s. The accelerometers have "
            f"{NOISE} m/s² of noise and {OFFSET} m/s² of offset. A calibration is from 2 healthy "
            "hours and an hour's probe. The prior was chosen with these records in view, so they "
            "are not an unseen test.",
            _table(
                "Onshore, 5 MW",
                (*_FAULTY, *_BALANCED),
                {
                    f"{name}{', calibrated' * calibrated}": (onshore[name], calibrated, None)
                    for calibrated in (False, True)
                    for name in _SETS
                },
            ),
            _table(
                "Floating, 15 MW, with no calibration",
                ("pitch_1.0", "mass_1.17", "healthy_a"),
                {name: (records, False, None) for name, records in floating.items()},
            ),
            _table(
                "Thin data: nacelle, calibrated on whole data",
                (*_FAULTY, "healthy_a"),
                {name: (onshore["nacelle"], True, name) for name in THINNED},
            ),
            _beside_amplitudes(onshore["shaft"]),
            Table(
                "Spread left of 3.5° by `rebalance` on `pitch_all` and `pitch_all_probed`",
                ["sensors", "ours, °", "two-point, °"],
                [
                    [name, records.spread_after_advice(), records.spread_after_advice(True)]
                    for name, records in onshore.items()
                ],
            ),
        ],
        source="OpenFAST records of the NREL 5 MW and the floating IEA 15 MW turbine",
    )
