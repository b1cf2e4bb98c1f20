"""Recordings: the same samples in every format, and split over two loggers with unlike clocks."""

import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from edge.config import Config, load_config
from edge.findings import Findings
from edge.offline.analyze import analyze_blocks, analyze_recordings
from firmware_io.block import Block
from firmware_io.recordings import Note, Remark, read_recordings
from firmware_io.recordings.settings import Column
from sim_harness.campaigns._file_writers import NACELLE_SET, WRITERS, Signals, wav_signals
from sim_harness.study import Report, Study, Table

ACCELERATIONS = ("fore_aft_acceleration", "side_side_acceleration")
NOISE = {"rotor_speed": 0.002, "azimuth": 0.002, **dict.fromkeys(ACCELERATIONS, 0.01)}  # in SI


@dataclass(frozen=True)
class Split:
    name: str
    every: int  # of the 10 Hz samples, the controller's logger keeps each this many
    shares_speed: bool = False
    is_noisy: bool = False


SPLITS = (
    Split("10 Hz, no signal shared", 1),
    Split("the same with noisy sensors", 1, is_noisy=True),
    Split("1 Hz, no signal shared", 10),
    Split("1 Hz, noisy, rotor speed on both", 10, shares_speed=True, is_noisy=True),
)


def nacelle_set(path: Path) -> Signals:
    (block,) = read_recordings(path)
    return {"time": np.round(block.time, 6), **{name: block.signals[name] for name in NACELLE_SET}}


def write_split(folder: Path, signals: Signals, split: Split, offset_s: float, seed: int) -> None:
    """The accelerometers' logger is ahead by the offset."""
    rng = np.random.default_rng(seed)

    def logged(names: Iterable[str], every: int) -> dict[str, Any]:
        noise = NOISE if split.is_noisy else {}
        size = len(signals["time"])
        return {n: (signals[n] + rng.normal(0, noise.get(n, 0), size))[::every] for n in names}

    controller = [name for name in signals if name not in ACCELERATIONS]
    np.savez(folder / "scada.npz", **logged(controller, split.every))
    second = logged([*ACCELERATIONS, *["rotor_speed"] * split.shares_speed], 1)
    np.savez(folder / "vibration.npz", time=signals["time"] + offset_s, **second)


def _flat(value: Any) -> list[Any]:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [leaf for each in value for leaf in _flat(each)]
    return [value]


def are_same(first: Findings, second: Findings) -> bool:
    """In every word, and to six digits in every number."""
    one, two = (_flat(msgspec.to_builtins(each, enc_hook=float)) for each in (first, second))
    return len(one) == len(two) and all(
        np.isclose(a, b, 1e-6, 1e-9, True) if isinstance(a, float) and b is not None else a == b
        for a, b in zip(one, two, strict=True)
    )


def format_trial(case: tuple[Path, Config]) -> list[bool]:
    path, config = case
    signals, same = nacelle_set(path), []
    measured = {name: values for name, values in signals.items() if name != "time"}
    expected = analyze_blocks([Block(signals["time"], measured)], config)
    for name, write in WRITERS.items():
        given = msgspec.convert(wav_signals(signals) if ".wav" in name else {}, dict[str, Column])
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder, name), signals)
            found = analyze_recordings(
                [Path(folder)], msgspec.structs.replace(config, signals=given)
            )
        same.append(are_same(expected, found.findings))
    with tempfile.TemporaryDirectory() as folder:
        write_split(Path(folder), signals, SPLITS[0], 0.0, 0)
        return [*same, are_same(expected, analyze_recordings([Path(folder)], config).findings)]


def offset_trial(case: tuple[Path, int]) -> list[tuple[float, float]]:
    """For each split, the error of the reported offset and its stated uncertainty."""
    path, seed = case
    signals, results = nacelle_set(path), []
    for split in SPLITS:
        offset_s = float(np.random.default_rng(seed).uniform(-50, 50))
        notes: list[Note] = []
        with tempfile.TemporaryDirectory() as folder:
            write_split(Path(folder), signals, split, offset_s, seed)
            next(read_recordings(folder, on_note=notes.append))
        text = " ".join(note.text for note in notes if isinstance(note, Remark))
        if found := re.search(r"(?:is ([\d.]+)|agree to) ± ([\d.]+) s( behind)?", text):
            reported_s = float(found[1] or 0) * (-1 if found[3] else 1)
            results.append((abs(reported_s - offset_s), float(found[2])))
        else:
            results.append((np.nan, np.nan))
    return results


def _offset_rows(study: Study, turbine: str, paths: list[Path]) -> Iterable[tuple[object, ...]]:
    cases = list(zip(paths, study.seeds(len(paths)), strict=False))
    for split, results in zip(
        SPLITS, np.array(study.map(offset_trial, cases)).swapaxes(0, 1), strict=True
    ):
        error_s, stated_s = results[~np.isnan(results[:, 0])].T
        figures = (np.median(error_s), error_s.max(), np.median(stated_s)) if len(error_s) else ()
        cells = [f"{figure:.2f}" for figure in figures] or ["–"] * 3
        yield (
            turbine,
            split.name,
            f"{len(error_s)} of {len(cases)}",
            *cells,
            int(np.sum(error_s > stated_s)),
        )


def run(study: Study) -> Report:
    folders = {"5 MW onshore": "openfast", "15 MW floating": "floating"}
    records = {name: sorted(study.data_folder(x).glob("*/*.outb")) for name, x in folders.items()}
    onshore = study.data_folder("openfast")
    config = load_config(onshore / "turbine.toml")
    chosen = [
        onshore / case / "u13.0.outb" for case in ("healthy_b", "pitch_all", "pitch_and_mass")
    ]
    same = np.sum(study.map(format_trial, [(path, config) for path in chosen]), axis=0)
    names = [*(f"`{name}`" for name in WRITERS), "two loggers"]
    unlike = [name for name, count in zip(names, same, strict=True) if count < len(chosen)]
    formats = (
        f"{len(chosen)} ten-minute records were each written in {len(WRITERS)} formats, and split "
        f"over two loggers. {same.sum()} of {same.size * len(chosen)} analyses gave the findings "
        "of the samples in memory, in every word and to six digits."
        + (f" These did not: {', '.join(unlike)}." if unlike else "")
    )
    offsets = Table(
        "The offset between two loggers' clocks",
        ("turbine", "controller's logger", "offset found", "median error, s", "worst error, s",
         "stated, ± s", "errors beyond that"),
        [row for name, paths in records.items() for row in _offset_rows(study, name, paths)],
        "One ten-minute record to a run. The two accelerometers are on a 10 Hz logger whose clock "
        "is up to 50 s off. Noise is 0.01 m/s², 0.002 rad/s and 0.002 rad rms. Where no offset is "
        "found, no blade is named. At 12 rpm, 0.1 s is 7° of azimuth."
        " The method's thresholds were set on 21 of the onshore and 12 of the floating records.",
    )  # fmt: skip
    return Report("Formats and loggers", [formats, offsets], "OpenFAST records of two turbines")
