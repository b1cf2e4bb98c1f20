"""The simulated turbine beside OpenFAST: its 1P response and the noise near 1P."""

import csv
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from firmware_io.block import Complexes, Floats
from firmware_io.errors import InputError
from firmware_io.recordings import read_recordings
from firmware_io.text import read_text
from sim_harness.study import Estimate, Report, Study, Table
from sim_harness.study.intervals import figure
from sim_harness.turbine import MassImbalance, PitchMisalignment, Scenario, Sensors, Turbine, Wind
from sim_harness.turbine.faults import Triple

TARGET_WINDS, OTHER_WINDS = (8.0, 13.0, 20.0), (6.0, 10.0, 16.0)
RESPONSE_LIMITS, NOISE_LIMITS = (0.7, 1.3), (1 / 1.5, 1.5)
SIGNALS = {  # with the unit shown, and its factor
    "fore_aft_acceleration": ("mm/s²", 1e3),
    "side_side_acceleration": ("mm/s²", 1e3),
    "shaft_tilt_moment": ("kN·m", 1e-3),
    "shaft_yaw_moment": ("kN·m", 1e-3),
}
FLAP = "blade1_flap_moment"

_BLADES = np.exp(2j * math.pi / 3 * np.arange(3))
_NEIGHBOURS = np.r_[-10:-2, 3:11]  # spectral lines either side of 1P


@dataclass(frozen=True)
class Record:
    """One OpenFAST record's conditions, and its file unless it is to be simulated."""

    wind: Wind
    misalignment_deg: Triple
    trim_deg: Triple
    mass_percent: Triple
    source: Path | int  # a file or a seed


@dataclass(frozen=True)
class Lines:
    """One record's 1P phasors, and the mean square of the lines beside them."""

    record: Record
    phasors: dict[str, complex]
    noise: dict[str, float]


@dataclass(frozen=True)
class Fit:
    """A complex response and the standard error of each of its parts."""

    value: complex
    error: float

    def over(self, other: "Fit") -> Estimate:
        spread = math.hypot(self.error / abs(self.value), other.error / abs(other.value))
        ratio, factor = abs(self.value / other.value), math.exp(min(1.96 * spread, 50))
        return Estimate(ratio, ratio / factor, ratio * factor)


@dataclass(frozen=True)
class Response:
    pitch: Fit  # to 1° on blade 1
    mass: Fit  # to 1 % on blade 1
    noise: Fit


def run(study: Study) -> Report:
    pairs = measure(study, TARGET_WINDS + OTHER_WINDS, repeats=20)
    pitch, noise, mass = [], [], []
    for wind in sorted(TARGET_WINDS + OTHER_WINDS):
        for signal, (unit, factor) in SIGNALS.items():
            theirs, ours = (respond(lines, wind, signal) for lines in pairs)
            label = [f"{wind:g}", f"{signal.replace('_', ' ')}, {unit}"]
            held = wind in TARGET_WINDS
            pitch.append(label + _compare(theirs.pitch, ours.pitch, factor, held, RESPONSE_LIMITS))
            noise.append(label + _compare(theirs.noise, ours.noise, factor, held, NOISE_LIMITS))
            if "acceleration" in signal:
                mass.append(label + _compare(theirs.mass, ours.mass, factor, False, (0, 0))[:-1])
    columns = ["wind, m/s", "signal", "OpenFAST", "harness", "ratio"]
    return Report(
        "Fidelity of the simulated turbine",
        [
            "The harness repeats each OpenFAST record's wind and faults, with ideal sensors "
            "and seeds of its own. The model's parameters were chosen with these records "
            "in view, so the tables show a match, not a prediction.",
            Table("1P for 1° on blade 1", [*columns, "within 30 %"], pitch),
            Table(
                "Noise near 1P",
                [*columns, "within a factor of 1.5"],
                noise,
                "The RMS of 16 lines of a 10-minute order spectrum, from 3 to 10 lines off 1P.",
            ),
            Table("1P for 1 % of blade 1's mass", columns, mass),
            _blade_table(*pairs),
        ],
        source="OpenFAST records of the NREL 5 MW turbine, and rotorwatch's own simulated turbine",
    )


def measure(
    study: Study, winds: tuple[float, ...], repeats: int
) -> tuple[list[Lines], list[Lines]]:
    """Of the OpenFAST records at these winds, and of `repeats` simulated twins of each."""
    records = [each for each in _records(study.data_folder("openfast")) if each.wind.speed in winds]
    copies = records * study.count(repeats)
    seeds = range(first := study.seeds(1)[0], first + len(copies))
    twins = [replace(record, source=seed) for record, seed in zip(copies, seeds, strict=True)]
    return study.map(_lines, records, "OpenFAST"), study.map(_lines, twins, "harness")


def respond(lines: list[Lines], wind: float, signal: str) -> Response:
    """Regresses the records' phasors on their pitch and mass errors."""
    lines = [x for x in lines if x.record.wind.speed == wind and x.record.wind.yaw_deg == 0]
    causes = np.array(
        [
            [np.add(x.record.misalignment_deg, x.record.trim_deg), x.record.mass_percent] @ _BLADES
            for x in lines
        ]
    )
    powers = np.array([x.noise[signal] for x in lines])
    pitch, mass = _regress(causes, np.array([x.phasors[signal] for x in lines]))
    level = math.sqrt(powers.mean())
    return Response(pitch, mass, Fit(level, powers.std(ddof=1) / len(lines) ** 0.5 / (2 * level)))


def flap_response(lines: list[Lines], wind: float) -> tuple[Fit, Fit]:
    """A blade's own 1P: at a shear of 0.2 with no yaw, and what 10° of yaw adds."""
    lines = [x for x in lines if x.record.wind.speed == wind]
    causes = np.array([[1, x.record.wind.yaw_deg / 10, x.record.wind.shear - 0.2] for x in lines])
    sheared, yawed, _ = _regress(causes, np.array([x.phasors[FLAP] for x in lines]))
    return sheared, yawed


def _regress(causes: Complexes | Floats, phasors: Complexes) -> list[Fit]:
    weights = np.linalg.pinv(causes)
    values = weights @ phasors
    # Records with large faults scatter most, so each brings its own residual to the errors.
    leverage = np.sum(causes * weights.T, axis=1).real
    variances = np.abs(phasors - causes @ values) ** 2 / (1 - leverage) / 2
    errors = np.sqrt(np.abs(weights) ** 2 @ variances)
    return [Fit(complex(value), float(error)) for value, error in zip(values, errors, strict=True)]


def _compare(
    theirs: Fit, ours: Fit, factor: float, held: bool, limits: tuple[float, float]
) -> list[object]:
    ratio = ours.over(theirs)
    verdict = ("yes" if limits[0] <= ratio.value <= limits[1] else "no") if held else None
    return [_shown(theirs, factor), _shown(ours, factor), ratio, verdict]


def _shown(fit: Fit, factor: float) -> str:
    phase = f" at {round(np.angle(fit.value, deg=True))}°" if isinstance(fit.value, complex) else ""
    return figure(abs(fit.value) * factor) + phase


def _blade_table(theirs: list[Lines], ours: list[Lines]) -> Table:
    rows = [
        [f"{wind:g}", cause, *_compare(their_fit, our_fit, 1e-3, False, (0, 0))[:-1]]
        for wind in sorted(TARGET_WINDS + OTHER_WINDS)
        for cause, their_fit, our_fit in zip(
            ("shear of 0.2", "10° of yaw"),
            flap_response(theirs, wind),
            flap_response(ours, wind),
            strict=True,
        )
    ]
    columns = ["wind, m/s", "cause", "OpenFAST", "harness", "ratio"]
    return Table("A blade's own 1P in flap, kN·m", columns, rows)


def _records(folder: Path) -> list[Record]:
    path = folder / "cases.csv"
    try:
        rows = csv.DictReader(read_text(path).splitlines())
        return [_record(folder, row) for row in rows if row["ipc"] == "0"]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not a table of OpenFAST cases: {error}") from error


def _record(folder: Path, row: Mapping[str, str]) -> Record:
    def triple(pattern: str) -> Triple:
        first, second, third = (float(row[pattern.format(blade)]) for blade in (1, 2, 3))
        return first, second, third

    wind = Wind(
        speed=float(row["wind_mps"]),
        turbulence=float(row["turbulence"]),
        shear=float(row["shear"]),
        yaw_deg=float(row["yaw_deg"]),
        air_density=float(row["air_density"]),
    )
    triples = triple("misalignment{}_deg"), triple("trim{}_deg"), triple("mass{}_percent")
    return Record(wind, *triples, folder / row["file"])


def _signals(record: Record) -> Mapping[str, Floats]:
    if isinstance(record.source, Path):
        blocks = list(read_recordings([record.source]))
        names = ("azimuth", FLAP, *SIGNALS)
        return {name: np.concatenate([each.signals[name] for each in blocks]) for name in names}
    masses = (MassImbalance(blade=i, percent=x) for i, x in enumerate(record.mass_percent, 1))
    scenario = Scenario(
        seed=record.source,
        wind=record.wind,
        trim_deg=record.trim_deg,
        faults=(PitchMisalignment(offsets_deg=record.misalignment_deg), *masses),
        sensors=Sensors(sets=("full",), noise=0, gravity=False),
    )
    return Turbine(scenario).advance(600)


def _lines(record: Record) -> Lines:
    signals = _signals(record)
    turn = np.unwrap(signals["azimuth"]) / (2 * math.pi)
    first, turns = math.ceil(turn[0]), math.floor(turn[-1]) - math.ceil(turn[0])
    grid = first + np.arange(128 * turns) / 128
    window = np.hanning(len(grid))
    window /= np.sqrt(np.mean(window**2))
    phasors, noise = {}, {}
    for name in (*SIGNALS, FLAP):
        values = np.interp(grid, turn, signals[name] - signals[name].mean()) * 2 / len(grid)
        phasors[name] = complex(values @ np.exp(-2j * math.pi * grid))
        noise[name] = float(np.mean(np.abs(np.fft.rfft(values * window)[turns + _NEIGHBOURS]) ** 2))
    return Lines(record, phasors, noise)
