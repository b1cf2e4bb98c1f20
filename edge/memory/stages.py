"""Saves and restores what the stages have learned from the samples so far."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, get_origin

import msgspec
import numpy as np

from edge.memory.changes import Changes
from edge.memory.migrations import Migration, migrate, read_exactly
from firmware_io.errors import InputError

FORMAT = 2  # format 1 has no `versions`: every stage was at its first


class Stage(Protocol):
    """Keeps all that changes in `memory`: a msgspec struct of plain values, NumPy arrays, complex
    numbers and further structs. It may also have

    migrations      one for each change of that struct's layout, oldest first
    drop_outdated   a method, if parts of its memory were learned from different things: it takes
                    `Changes`, forgets those parts, and gives a name and a reason for each
    """

    memory: Any

    @property
    def learned_from(self) -> Sequence[str]:
        """The keys of `Changes` that make all its memory wrong. A threshold is none of them."""


@dataclass(frozen=True)
class Loss:
    """Saved state that was not taken up."""

    stage: str
    reason: str
    is_error: bool = False  # it could not be read


class _Saved(msgspec.Struct, forbid_unknown_fields=True):
    format: int
    stages: dict[str, msgspec.Raw]
    versions: dict[str, int] = {}


class _Format(msgspec.Struct):
    format: int


def _encode(value: object) -> object:
    if isinstance(value, np.ndarray):
        return [value.dtype.str, value.shape, value.tobytes()]
    if isinstance(value, complex):
        return [float(value.real), float(value.imag)]
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"cannot save a {type(value).__name__}")


def _decode(kind: Any, value: Any) -> object:
    if kind is complex:
        return complex(*value)
    if (get_origin(kind) or kind) is np.ndarray:
        dtype, shape, data = value
        return np.frombuffer(data, dtype).reshape(shape).copy()
    raise NotImplementedError(f"cannot restore a {kind}")


def migrations_of(stage: Stage) -> Sequence[Migration]:
    return getattr(stage, "migrations", ())


def save(stages: Mapping[str, Stage]) -> bytes:
    return _pack(
        {
            "format": FORMAT,
            "stages": {name: stage.memory for name, stage in stages.items()},
            "versions": {name: len(migrations_of(stage)) + 1 for name, stage in stages.items()},
        }
    )


def restore(stages: Mapping[str, Stage], data: bytes) -> None:
    """All or nothing. A stage that was not saved is left as it is."""
    saved = _open(data)
    memories = {}
    for name in (saved.stages | saved.versions).keys() & stages.keys():
        try:
            memories[name] = _read(saved, name, stages[name])
        except InputError as error:
            raise InputError(f"the saved state of {name} cannot be read: {error}") from error
    for name, memory in memories.items():
        stages[name].memory = memory


def resume(stages: Mapping[str, Stage], data: bytes, changes: Changes) -> list[Loss]:
    """Gives new stages all that still holds. Raises InputError if no stage can be read."""
    saved = _open(data)
    losses = []
    for name in saved.stages | saved.versions:
        if name not in stages:
            losses.append(Loss(name, "this release has no such stage"))
            continue
        stage = stages[name]
        try:
            memory = _read(saved, name, stage)
        except InputError as error:
            losses.append(Loss(name, str(error), is_error=True))
            continue
        if reason := changes.of(stage.learned_from):
            if _pack(memory) != _pack(stage.memory):  # it had learned something
                losses.append(Loss(name, reason))
            continue
        stage.memory = memory
        parts: Iterable[tuple[str, str]] = getattr(stage, "drop_outdated", lambda _: ())(changes)
        losses += [Loss(f"{name} {part}", reason) for part, reason in parts]
    return losses


def _pack(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_encode)


def _open(data: bytes) -> _Saved:
    try:
        if (found := msgspec.msgpack.decode(data, type=_Format).format) > FORMAT:
            raise InputError(f"the saved state has format {found}, from a newer release")
        return msgspec.msgpack.decode(data, type=_Saved)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"the saved state is damaged: {error}") from error


def _read(saved: _Saved, name: str, stage: Stage) -> Any:
    if name not in saved.stages:
        raise InputError("it is missing")
    version = 1 if saved.format == 1 else saved.versions.get(name)
    decoder = msgspec.msgpack.Decoder(type(stage.memory), dec_hook=_decode)
    try:
        plain = msgspec.msgpack.decode(saved.stages[name])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(str(error)) from error
    plain = migrate(plain, version, migrations_of(stage))
    return read_exactly(plain, lambda data: decoder.decode(_pack(data)))
