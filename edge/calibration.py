"""What `calibrate` learns about a turbine type: one section for each monitor."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec

from edge.operating_state import OperatingState
from firmware_io.block import Block
from firmware_io.errors import InputError
from firmware_io.text import read_text

FORMAT = 1
Role = Literal["healthy", "probe", "yawed", "weighted"]
Learned = TypeVar("Learned", bound=msgspec.Struct)


@dataclass(frozen=True)
class CalibrationRun:
    """Recordings of the turbine in one known state."""

    role: Role
    label: str  # for messages
    replay: Callable[[], Iterator[tuple[Block, OperatingState]]]  # cleaned; may be called again
    yaw_deg: float = 0.0
    weight_kgm: float = 0.0
    weight_blade: int = 1


class Calibration(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    turbine: str | None = None
    sections: dict[str, Any] = msgspec.field(default_factory=dict)

    def section(self, name: str, kind: type[Learned]) -> Learned | None:
        if name not in self.sections:
            return None
        try:
            return msgspec.convert(self.sections[name], kind)
        except msgspec.ValidationError as error:
            raise InputError(f"the calibration's section {name!r} is damaged: {error}") from error

    def __repr__(self) -> str:
        return f"<Calibration of {self.turbine}: {', '.join(self.sections) or 'empty'}>"

    def to_json(self) -> bytes:
        return msgspec.json.encode(self) + b"\n"


class _Version(msgspec.Struct):
    format: int
    sections: dict[str, msgspec.Raw]  # required, so that other JSON is not taken for a calibration


def load_calibration(path: str | os.PathLike[str] | None) -> Calibration:
    """An empty calibration if there is no file."""
    if path is None:
        return Calibration()
    text = read_text(Path(path))
    try:
        version = msgspec.json.decode(text, type=_Version).format
        if version != FORMAT:
            raise InputError(f"{path}: it has format {version}; this release reads {FORMAT}")
        return msgspec.json.decode(text, type=Calibration)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: not a file from `rotorwatch calibrate`: {error}") from error
