"""Bladed's results. A run is many pairs of files: `run.%05` describes the numbers in `run.$05`."""

import glob
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from firmware_io.block import Floats
from firmware_io.recordings.formats.bare_numbers import record_columns
from firmware_io.recordings.formats.base import FileTable
from firmware_io.recordings.formats.stream import InputFile
from firmware_io.recordings.names import Meaning, Rank
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import (
    MAX_COLUMNS,
    FileChannel,
    UnusableFile,
    Warn,
    cut_short,
    too_many_columns,
)
from firmware_io.text import read_text

# All is in SI, and given by its dimensions.
_UNITS = {
    "T": "s", "A": "rad", "A/T": "rad/s", "A/TT": "rad/s^2", "L": "m", "L/T": "m/s",
    "L/TT": "m/s^2", "F": "N", "FL": "N*m", "P": "W", "M/LLL": "kg/m^3",
}  # fmt: skip
_TYPES = {"R*4": "<f4", "R*8": "<f8", "I*4": "<i4"}
# Other variables, such as `Rotor speed`, are known by their names.
_MEANINGS = {
    "Measured generator speed": Meaning("generator_speed", Rank.STAND_IN),
    "Measured power": Meaning("power", Rank.STAND_IN),
    "Hub wind speed magnitude": Meaning("wind_speed", Rank.COMMON),
    "Nominal wind speed at hub position": Meaning("wind_speed", Rank.STAND_IN),
    "Nacelle nod acceleration": Meaning("nod_acceleration", Rank.COMMON),
    "Stationary hub My": Meaning("shaft_tilt_moment", Rank.COMMON),
    "Stationary hub Mz": Meaning("shaft_yaw_moment", Rank.COMMON),
    **{
        name.format(blade, axis): Meaning(f"blade{blade}_{way}_moment", rank)
        for name, rank in (
            ("Blade root {} M{}", Rank.COMMON),
            ("Blade {} M{} (Root axes) at 0", Rank.STAND_IN),
        )
        for blade in (1, 2, 3)
        for axis, way in (("y", "flap"), ("x", "edge"))
    },
}
_ENTRY = re.compile(
    r"(?m)^(FORM|FORMAT|DIMENS|VARIAB|VARUNIT|AXISLAB|AXIVAL|AXITICK|MIN|STEP)[ \t]"
)
_NEXT_KEY = re.compile(r"\n(AXI[A-Z]+|VAR[A-Z]+|N?DIMENS|NVARS|[A-Z]+(?=\s))")


@dataclass(frozen=True, slots=True)
class _Group:
    data: Path
    dtype: np.dtype[Any] | None  # None for text
    names: list[str]
    units: list[str]
    timing: tuple[float, float, int]  # start, step and number of samples


def _descriptions(path: Path) -> list[Path]:
    found = path.parent.glob(glob.escape(path.stem) + ".%*")
    return sorted(each for each in found if each.suffix[2:].isdigit())


def _entries(text: str) -> dict[str, list[str]]:
    """Of a key that each axis has, the last. Long lists go on in further lines."""
    entries = {}
    for key in _ENTRY.finditer(text):
        end = _NEXT_KEY.search(text, key.end())
        words = re.findall(r"'[^']*'|\S+", text[key.end() : end.start() if end else None])
        entries[key[1]] = [word.strip("' ") for word in words]
    return entries


def _read_group(path: Path) -> _Group | None:
    """None for what is no time series, such as a histogram."""
    entries = _entries(read_text(path))
    if entries["AXISLAB"][0] != "Time" or "STEP" not in entries:
        return None
    count, *stations, rows = map(int, entries["DIMENS"])
    names, units = entries["VARIAB"], entries["VARUNIT"]
    if stations:
        places = [f"{float(x):g}" for x in entries.get("AXIVAL", [])] or entries["AXITICK"]
        names, units = [f"{n} at {place}" for place in places for n in names], units * len(places)
    if not 0 < len(names) == len(units) == count * math.prod(stations):
        raise ValueError(f"{path.name} does not name all of its variables")
    # The step was a float32, which makes 0.05 into 0.050000001.
    start_s, step_s = (float(f"{float(entries[key][0]):.7g}") for key in ("MIN", "STEP"))
    dtype = np.dtype(_TYPES[entries["FORMAT"][0]])
    data = path.with_suffix(path.suffix.replace("%", "$"))
    if not data.is_file():
        raise UnusableFile(f"{path}: its samples are in {data.name}, which is missing")
    with data.open("rb") as file:  # the key FORM does not tell, as its meaning has changed
        is_text = re.fullmatch(rb"[-+.\dEeNa\s*]+", file.read(256))
    return _Group(data, None if is_text else dtype, names, units, (start_s, step_s, rows))


class BladedTable(FileTable):
    FORMAT = "Bladed"
    has_rows = False

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return re.match(r"FILE\s.*\s+ACCESS\s", file.text) is not None

    @classmethod
    def leading_file(cls, path: Path) -> Path | None:
        is_part = re.fullmatch(r"\.[$%]\w{2,4}", path.suffix) and path.is_file()
        return next(iter(_descriptions(path)), None) if is_part else None

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        channels: list[FileChannel] = []
        self._places: list[tuple[_Group, int | None]] = []  # no index for the time
        clocks: dict[tuple[float, float, int], int] = {}
        with file.blamed(self.FORMAT):
            for group in filter(None, map(_read_group, _descriptions(file.path))):
                if group.timing not in clocks:
                    clocks[group.timing] = len(channels)
                    channels.append(FileChannel(f"time of {group.data.suffix[1:]}", "s"))
                    self._places.append((group, None))
                for index, (name, unit) in enumerate(zip(group.names, group.units, strict=True)):
                    meaning, clock = _MEANINGS.get(name), clocks[group.timing]
                    channels.append(
                        FileChannel(name, _UNITS.get(unit), clock=clock, meaning=meaning)
                    )
                    self._places.append((group, index))
                if len(channels) > MAX_COLUMNS:
                    raise too_many_columns(self.name, len(channels))
        if not channels:
            raise UnusableFile(f"{self.name}: this Bladed run has no time series")
        self.set_channels(channels)

    def side_by_side(self, columns: Sequence[int]) -> list[Sequence[int]]:
        by_file: dict[Path, list[int]] = {}
        for column in columns:
            by_file.setdefault(self._places[column][0].data, []).append(column)
        return list(by_file.values())

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        start_s, step_s, total = self._places[columns[0]][0].timing
        readers = []
        for together in self.side_by_side([c for c in columns if self._places[c][1] is not None]):
            group = self._places[together[0]][0]
            indices = [self._places[column][1] or 0 for column in together]
            parts = record_columns(group.data, group.dtype, len(group.names), indices, rows)
            readers.append((together, parts))
        for done in range(0, total, rows):
            held = wanted = min(rows, total - done)
            found: dict[int, Floats] = {}
            for together, parts in readers:
                part = next(parts, np.empty((len(together), 0)))
                found |= dict(zip(together, part, strict=True))
                held = min(held, part.shape[1])
            time = start_s + step_s * np.arange(done, done + held)
            self.share_read = (done + held) / total
            if held:
                yield np.array([found.get(column, time)[:held] for column in columns])
            if held < wanted:
                warn(cut_short(done + held, total))
                return
