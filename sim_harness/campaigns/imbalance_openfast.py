"""The imbalance test, pitch, mass and `rebalance` on the OpenFAST records."""

from functools import partial
from pathlib import Path

from edge.config import load_config
from edge.findings import MassImbalance, PitchMisalignment
from sim_harness.campaigns._openfast import LEFT_OUT, NOISE, OFFSET, Reference
from sim_harness.study import Report, Study, Table

_BRIEF = ("pitch", "mass", "healthy")


def _verdict(finding: PitchMisalignment | MassImbalance) -> str:
    return f"{finding.level}, blade {finding.blade}" if finding.state == "fault" else finding.state


def _row(records: Reference, case: str) -> list[object]:
    files = records.files(case)
    alone = [records.findings([file], calibrated=False).rotor_imbalance for file in files]
    pooled, found = records.findings(files, calibrated=False), records.findings(files)
    pitch, mass = found.pitch_misalignment, found.mass_imbalance
    pairs = zip(pitch.offsets_deg or (), records.offsets_deg(case), strict=True)
    return [
        f"`{case}`",
        f"{sum(finding.state == 'fault' for finding in alone)} of {len(files)}",
        pooled.rotor_imbalance.state,
        _verdict(pitch),
        f"{max(abs(ours - true) for ours, true in pairs):.3f} (± {pitch.uncertainty_deg:.3f})",
        _verdict(mass),
        f"{mass.imbalance_kgm:,.0f} ± {mass.uncertainty_kgm:,.0f}",
        f"{records.imbalance_kgm(case):,.0f}",
    ]


def _tables(sensors: str, folder: Path) -> tuple[Table, list[object]]:
    records = Reference(folder, load_config(folder / "turbine.toml"), sensors)
    cases = [
        case
        for case in sorted(records.cases)
        if "calibration" not in case and (sensors == "nacelle" or case.startswith(_BRIEF))
    ]
    columns = ["case", "records with a fault", "pooled", "pitch", "worst offset's error, °"]
    columns += ["mass", "kg·m", "true kg·m"]
    table = Table(f"Sensors: {sensors}", columns, [_row(records, case) for case in cases])
    return table, [sensors, records.spread_after_advice(), records.spread_after_advice(True)]


def run(study: Study) -> Report:
    results = study.map(partial(_tables, folder=study.data_folder("openfast")), LEFT_OUT)
    return Report(
        "Imbalance on the OpenFAST records",
        [
            "A case is mostly six 10-minute records at 6 to 20 m/s. The first two result columns "
            "are `rotor_imbalance` with no calibration, for each record alone and for the case. "
            "The others are calibrated on `calibration_healthy` and `calibration_probe`; the mass "
            f"response comes from `turbine.toml` alone. Noisy accelerometers have {NOISE} m/s² of "
            f"noise and {OFFSET} m/s² of offset. The priors on the response were chosen with these "
            "records in view, so they are not an unseen test.",
            *(table for table, _ in results),
            Table(
                "Spread left of 3.5° by `rebalance` on `pitch_all` and `pitch_all_probed`",
                ["sensors", "ours, °", "two-point, °"],
                [row for _, row in results],
            ),
        ],
        source="OpenFAST records of the NREL 5 MW turbine",
    )
