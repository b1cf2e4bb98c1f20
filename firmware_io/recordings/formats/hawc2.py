"""HAWC2's results: a `.sel` file that lists the channels, and a `.dat` file in text or binary.

Its global x points to the left, y downwind and z down.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from firmware_io.block import Floats
from firmware_io.recordings.formats.bare_numbers import record_columns, sibling
from firmware_io.recordings.formats.base import FileTable
from firmware_io.recordings.formats.stream import InputFile, open_stream
from firmware_io.recordings.names import Meaning, Rank, recognise
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import FileChannel, UnusableFile, Warn, cut_short
from firmware_io.text import read_text

_TOP = r"Mbdy:\s*(towertop|nacelle|tower\b.*(top|yaw bearing)).*"
_MEANINGS = {
    r"Azimuth of blade 1": Meaning("azimuth", Rank.COMMON, offset=math.pi),  # from blade 1 down
    r"Aero rotor power": Meaning("power", Rank.LAST_RESORT),
    r"Free wind speed Vy, gl\. coo.*": Meaning("wind_speed", Rank.STAND_IN),
    rf"State acc y (?=.*coo: global){_TOP}": Meaning("fore_aft_acceleration", Rank.STAND_IN),
    rf"State acc x (?=.*coo: global){_TOP}": Meaning("side_side_acceleration", Rank.STAND_IN),
    **{
        rf"MomentMx Mbdy:blade{blade} .*coo: (blade|hub){blade} .*root.*": Meaning(
            f"blade{blade}_flap_moment", Rank.STAND_IN, sign=-1.0
        )
        for blade in (1, 2, 3)
    },
}
_SIZES = re.compile(r"Scans\s+Channels.*\n\s*(\d{1,12})\s+(\d{1,6})\s+(\S+)\s+(ASCII|BINARY)", re.I)


def hawc2_channel(name: str, unit: str, description: str) -> FileChannel:
    """HAWC2's short names repeat, so a channel goes by its description."""
    text = " ".join(description.split())
    if not text or recognise(name):
        return FileChannel(name, unit or None)
    if label := re.match(r"DLL : \d+ \w+ : \d+ (.+)", text):
        meaning = recognise(label[1])  # only the generator is not among HAWC2's own channels
        if meaning and meaning.signal in ("power", "generator_torque", "generator_speed"):
            return FileChannel(text, meaning=replace(meaning, rank=Rank.STAND_IN))
        return FileChannel(text)
    fitting = (meaning for form, meaning in _MEANINGS.items() if re.fullmatch(form, text, re.I))
    return FileChannel(text, unit or None, meaning=next(fitting, None))


class Hawc2Table(FileTable):
    FORMAT = "HAWC2"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return "Version ID" in file.text[:500] and _SIZES.search(file.text) is not None

    @classmethod
    def leading_file(cls, path: Path) -> Path | None:
        return sibling(path, ".sel") if path.suffix.lower() == ".dat" else None

    def __init__(self, file: InputFile, settings: RecordingSettings) -> None:
        super().__init__(file, settings)
        listed, _, factors = read_text(file.plain_path).partition("Scale factors:")
        sizes, data = _SIZES.search(listed), sibling(file.path, ".dat")
        if data is None or not data.stat().st_size:
            raise UnusableFile(
                f"{self.name}: its samples are in {file.path.stem}.dat, which is missing or empty"
            )
        with file.blamed(self.FORMAT):
            if sizes is None:
                raise ValueError("it does not say how many samples there are")
            self._data, self._rows, count = data, int(sizes[1]), int(sizes[2])
            self._step_s = float(sizes[3]) / self._rows
            rows = [
                line for line in listed[sizes.end() :].split("\n") if line[:12].strip().isdigit()
            ]
            self._scales = (
                list(map(float, factors.split())) if sizes[4].upper() == "BINARY" else None
            )
            if not count or {len(rows), len(rows if self._scales is None else self._scales)} != {
                count
            }:
                raise ValueError(f"it does not describe all of its {count} channels")
        channels = [hawc2_channel(r[12:43].strip(), r[43:54].strip(), r[54:]) for r in rows]
        if channels[0].name == "Time":
            channels = [replace(channel, clock=0) for channel in channels]
        self.set_channels(channels)
        with file.blamed(self.FORMAT):
            self._start_s = self._find_start_s()

    def _binary(self, columns: Sequence[int], scales: list[float], rows: int) -> Iterator[Floats]:
        """One channel after the other, as 16-bit integers."""
        with open_stream(self._data) as stream:
            for done in range(0, self._rows, rows):
                parts = []
                for column in columns:
                    stream.source.seek(2 * (column * self._rows + done))
                    data = stream.read(2 * min(rows, self._rows - done))
                    parts.append(np.frombuffer(data, "<i2", len(data) // 2) * scales[column])
                if not (held := min(map(len, parts))):
                    return
                yield np.array([part[:held] for part in parts])

    def _find_start_s(self) -> float | None:
        """Sixteen bits cannot tell the times of a long run apart, so they give only its end."""
        if self._scales is None or self.channels[0].name != "Time" or not self._step_s > 0:
            return None
        with open_stream(self._data) as stream:
            stream.source.seek(2 * (self._rows - 1))
            last = stream.read(2)
        if len(last) < 2:
            return None
        end_s = int.from_bytes(last, "little", signed=True) * self._scales[0]
        return (round(end_s / self._step_s) - self._rows + 1) * self._step_s

    def read(self, columns: Sequence[int], rows: int, warn: Warn) -> Iterator[Floats]:
        if self._scales is None:
            parts = record_columns(self._data, None, len(self.channels), list(columns), rows)
        else:
            parts = self._binary(columns, self._scales, rows)
        done = 0
        for part in parts:
            if 0 in columns and self._start_s is not None:
                steps = np.arange(done, done + part.shape[1])
                part[columns.index(0)] = self._start_s + self._step_s * steps
            done += part.shape[1]
            self.share_read = done / max(self._rows, done)
            yield part
        if done < self._rows:
            warn(cut_short(done, self._rows))
