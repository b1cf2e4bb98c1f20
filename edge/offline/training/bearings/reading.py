"""Reads labelled recordings into examples at one rate."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from edge.config import Config
from edge.monitors.bearings.frames import Frame
from edge.monitors.bearings.model import RATE_TOLERANCE
from edge.monitors.bearings.settings import SHAFT_SPEED
from edge.offline.training.bearings.examples import Example, Examples
from edge.offline.training.labelled import Labelled
from edge.offline.training.progress import Report
from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.recordings import FileMapping, Note, read_columns, read_recordings
from firmware_io.signals import SI_UNITS

MOST_SENSORS = 32
MOST_VALUES = 1 << 29  # 2 GB in memory


def common_sensors(paths: Sequence[Path], config: Config) -> tuple[str, ...]:
    """The columns that every recording has, other than time and the turbine's own signals."""
    common = tuple(column.name for column in read_columns(paths[0], config.recording))
    for path in paths:
        notes: list[Note] = []
        extra = (SHAFT_SPEED, *common)
        blocks = read_recordings(
            path, config.signals, config.recording, extra=extra, on_note=notes.append
        )
        next(blocks, None)
        mapping = next(note for note in notes if isinstance(note, FileMapping))
        own = [each for each in mapping.signals if each.signal in (*SI_UNITS, SHAFT_SPEED)]
        taken = {mapping.time, *(each.column for each in own)}
        free = {each.signal for each in mapping.signals if each.column not in taken}
        common = tuple(name for name in common if name in free)
    if not 0 < len(common) <= MOST_SENSORS:
        raise InputError(
            f"the recordings share {len(common)} columns that could be accelerometers; "
            "name the sensors with --sensor"
        )
    return common


def read_examples(
    recordings: Sequence[Labelled],
    sensors: Sequence[str],
    config: Config,
    report: Report,
    note: Callable[[str], None],
) -> Examples:
    """In the order given. Faster recordings are brought down to the slowest one's rate."""
    read, held = [], 0
    for recording in recordings:
        stretches = list(_stretches(recording.path, sensors, config))
        if not stretches:
            raise InputError(f"{recording.path}: it has no stretch in which all the sensors work")
        read.append([(each.rate_hz, each.rows.astype(np.float32)) for each in stretches])
        held += sum(each.rows.size for each in stretches)
        if held > MOST_VALUES:
            raise InputError(
                "the recordings hold over 2 GB of samples; use fewer, or fewer sensors"
            )
        report("reading", len(read), len(recordings))
    rates = [max(own, key=lambda stretch: stretch[1].size)[0] for own in read]
    rate_hz = float(f"{min(rates):.5g}")
    examples = []
    for recording, own_hz, own in zip(recordings, rates, read, strict=True):
        pieces = [rows for _, rows in own]
        if own_hz > rate_hz * (1 + RATE_TOLERANCE):
            note(f"{recording.path}: resampled from {own_hz:.0f} to {rate_hz:.0f} Hz")
            up, down = Fraction(rate_hz / own_hz).limit_denominator(1000).as_integer_ratio()
            pieces = [
                resample_poly(rows, max(up, 1), down, axis=1, padtype="mean") for rows in pieces
            ]
        examples.append(Example(recording.label, tuple(pieces)))
    return Examples(tuple(sensors), rate_hz, tuple(examples))


def _stretches(path: Path, sensors: Sequence[str], config: Config) -> Iterator[Frame]:
    parts: list[Floats] = []
    for block in read_recordings(path, config.signals, config.recording, extra=sensors):
        if missing := [name for name in sensors if name not in block.signals]:
            raise InputError(f"{path}: it has no column for the sensor {missing[0]!r}")
        if block.restart:
            yield from _unbroken(parts)
            parts = []
        parts.append(np.stack([block.time, *(block.signals[name] for name in sensors)]))
    yield from _unbroken(parts)


def _unbroken(parts: list[Floats]) -> list[Frame]:
    if not parts:
        return []
    joined = np.concatenate(parts, axis=1)
    runs = Frame(joined[0], joined[1:]).runs(len(joined) - 1)
    return [run for run in runs if np.ptp(run.rows, axis=1).all()]
