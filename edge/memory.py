"""Saves and restores what the stages have learned from the samples so far.

A stage keeps all that changes in one attribute, `memory`: a typed msgspec struct of plain
values, NumPy arrays, complex numbers and further structs.
"""

from collections.abc import Mapping
from typing import Any, Protocol, get_origin

import msgspec
import numpy as np

from firmware_io.errors import InputError

FORMAT = 1


class Stage(Protocol):
    memory: Any


class _Saved(msgspec.Struct):
    format: int
    stages: dict[str, msgspec.Raw]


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


def save(stages: Mapping[str, Stage]) -> bytes:
    memories = {name: stage.memory for name, stage in stages.items()}
    return msgspec.msgpack.encode({"format": FORMAT, "stages": memories}, enc_hook=_encode)


def restore(stages: Mapping[str, Stage], data: bytes) -> None:
    """All or nothing. A stage that was not saved starts afresh."""
    try:
        saved = msgspec.msgpack.decode(data, type=_Saved)
        if saved.format != FORMAT:
            raise InputError(f"the saved state has format {saved.format}, from a newer release")
        memories = {
            name: msgspec.msgpack.decode(raw, type=type(stages[name].memory), dec_hook=_decode)
            for name, raw in saved.stages.items()
            if name in stages
        }
    except msgspec.DecodeError as error:
        raise InputError(f"the saved state is damaged: {error}") from error
    for name, memory in memories.items():
        stages[name].memory = memory
