"""Bytes to numbers and back, in any byte order, and raw numbers to SI values."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_io.block import Floats
from firmware_io.fields import ByteOrder, Field, NumberType, SignalSettings, size_of
from firmware_io.signals import SI_UNITS
from firmware_io.units import si_factor


class Place(NamedTuple):
    """A number in a record of bytes."""

    start: int
    type: NumberType
    order: ByteOrder
    bit: int | None = None

    @classmethod
    def of(cls, field: Field, start: int, order: ByteOrder) -> "Place":
        bit = field.bit if isinstance(field, SignalSettings) else None
        return cls(start, field.number_type, field.byte_order or order, bit)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + size_of(self.type))


def _shuffle(kind: NumberType, order: ByteOrder) -> NDArray[np.intp]:
    """Takes wire order to big-endian, and back again."""
    size = size_of(kind)
    words = np.arange(size).reshape(-1, min(size, 2))
    word_step = -1 if order in ("CDAB", "DCBA") else 1
    byte_step = -1 if order in ("BADC", "DCBA") else 1
    return words[::word_step, ::byte_step].ravel()


def _big_endian(kind: NumberType) -> np.dtype[np.generic]:
    return np.dtype(kind).newbyteorder(">")


def encode(values: ArrayLike, kind: NumberType, order: ByteOrder = "ABCD") -> bytes:
    with np.errstate(over="ignore"):
        numbers = np.ascontiguousarray(values, _big_endian(kind)).reshape(-1, 1)
    return numbers.view(np.uint8)[:, _shuffle(kind, order)].tobytes()


def decode(data: bytes, place: Place) -> Floats:
    """Consecutive values of one type."""
    return Layout([place], size_of(place.type)).decode(data)[0]  # type: ignore[no-any-return]


class Layout:
    """Decodes many records of one shape at once."""

    def __init__(self, places: Sequence[Place], record_bytes: int) -> None:
        self.places = places
        self.record_bytes = record_bytes
        rows: dict[tuple[NumberType, int | None], list[int]] = defaultdict(list)
        for row, place in enumerate(places):
            rows[place.type, place.bit].append(row)
        self._groups = [
            (
                _big_endian(kind),
                bit,
                np.array(members),
                np.concatenate(
                    [places[m].start + _shuffle(kind, places[m].order) for m in members]
                ),
            )
            for (kind, bit), members in rows.items()
        ]

    def decode(self, data: bytes) -> Floats:
        """Shape (places, records)."""
        records = np.frombuffer(data, np.uint8).reshape(-1, self.record_bytes)
        raw = np.empty((len(self.places), len(records)))
        with np.errstate(invalid="ignore"):  # a signalling NaN is as missing as any other
            for kind, bit, members, columns in self._groups:
                numbers = records.take(columns, axis=1).view(kind).T
                raw[members] = numbers if bit is None else (numbers >> bit) & 1
        return raw


class Scaling:
    """Raw numbers to SI, with NaN for what is marked invalid, saturated or out of range."""

    def __init__(self, signals: Mapping[str, SignalSettings]) -> None:
        factors = [
            si_factor(signal.unit, SI_UNITS.get(name)) if signal.unit else 1.0
            for name, signal in signals.items()
        ]
        table = [
            (signal.scale, signal.offset, *(signal.range or (-1e300, 1e300)))
            for signal in signals.values()
        ]
        self._scale, self._offset, self._low, self._high = np.reshape(table, (-1, 4)).T[..., None]
        self._factor = np.reshape(factors, (-1, 1))
        markers = [_markers(name, signal) for name, signal in signals.items()]
        self._markers = np.full((max(map(len, markers), default=0), len(markers), 1), np.nan)
        for row, values in enumerate(markers):
            self._markers[: len(values), row, 0] = values

    def to_si(self, raw: Floats) -> Floats:
        """Shape (signals, samples)."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = raw * self._scale + self._offset
            good = (values >= self._low) & (values <= self._high)
            for marker in self._markers:
                good &= raw != marker
            return np.where(good, values * self._factor, np.nan)


def _markers(name: str, signal: SignalSettings) -> list[float]:
    if signal.type == "float32":
        return list(decode(encode(signal.invalid, "float32"), Place(0, "float32", "ABCD")))
    if signal.type is None or not signal.type.startswith("int") or signal.bit is not None:
        return list(signal.invalid)
    # Manuals give a signed marker in hexadecimal, as 0x8000.
    half = 2.0 ** (8 * size_of(signal.type) - 1)
    markers = [value - 2 * half if value >= half else value for value in signal.invalid]
    # A converter that is overdriven rests at the end of its type; an angle passes through it.
    return markers if name.startswith("azimuth") else [*markers, -half, half - 1]
