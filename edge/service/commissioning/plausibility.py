"""Whether a device's raw bytes, read as configured, look like the signals that they should be."""

import math
from collections.abc import Iterator
from typing import get_args

import numpy as np

from firmware_io.block import Floats
from firmware_io.codec import Layout
from firmware_io.fields import ByteOrder, size_of
from firmware_io.reader import Reader
from firmware_io.signals import SI_UNITS
from firmware_io.units import si_factor, usual_units

LIKELY, UNLIKELY = 0.85, 0.7  # shares of samples within the range
SMOOTHER = 30  # swapped bytes make a step of one count into one of 256 or more

# What any turbine stays within, in SI, by the end of the signal's name. The first match holds.
_RANGES = {
    "azimuth": (-10.0, 10.0),  # its rate: it need not wrap
    "rotor_speed": (-6.5, 6.5),
    "generator_speed": (-400.0, 400.0),
    "torque": (-5e7, 5e7),
    "power": (-1e6, 3e7),
    "wind_speed": (-1.0, 70.0),
    "air_density": (0.7, 1.6),
    "pitch": (-1.7, 1.7),
    "pitch_demand": (-1.7, 1.7),
    "trim": (-0.2, 0.2),
    "valve_command": (-1.1, 1.1),
    "valve_position": (-1.1, 1.1),
    "moment": (-3e8, 3e8),
    "velocity": (-1.0, 1.0),
    "acceleration": (-12.0, 12.0),
    "_left": (-12.0, 12.0),
    "_right": (-12.0, 12.0),
    **dict.fromkeys(("service_mode", "curtailed", "iced"), (0.0, 1.0)),
}


class RawSignal:
    """One signal's recent bytes, which can be read in any byte order and unit."""

    def __init__(self, reader: Reader, name: str) -> None:
        self.name = name
        self.settings = reader.device.signals[name]
        self.place = reader.layout.places[list(reader.device.signals).index(name)]
        self._rate_hz = reader.device.rate_hz
        self._records = b"".join(reader.recent)
        self._record_bytes = reader.layout.record_bytes
        self._has_byte_order = reader.has_byte_order

    def raw(self, order: ByteOrder | None = None) -> Floats:
        place = self.place._replace(order=order or self.place.order)
        raw: Floats = Layout([place], self._record_bytes).decode(self._records)[0]
        if not self._has_byte_order:  # NaN is then the device's own word, and no misreading
            raw = raw[~np.isnan(raw)]
        return raw[~np.isin(raw, self.settings.invalid)]

    def share(self, order: ByteOrder | None = None, unit: str | None = None) -> float:
        """How many of the samples are plausible, from 0 to 1."""
        unit = unit or self.settings.unit
        known = self.name in SI_UNITS
        low, high = next(
            (limits for end, limits in _RANGES.items() if known and self.name.endswith(end)),
            (-1e12, 1e12),
        )
        with np.errstate(all="ignore"):
            values = self.raw(order) * self.settings.scale + self.settings.offset
            values *= si_factor(unit) if unit else 1.0
            # Misread floats are mostly vast or tiny.
            good = (values == 0) | (np.abs(values) > 1e-10 * high)
            if self.name == "azimuth":
                wraps = np.abs(values) <= 2 * math.tau
                turns = np.abs(np.gradient(values) * self._rate_hz) < high if len(values) > 1 else 0
                good &= wraps if wraps.all() else np.asarray(turns, bool)
            else:
                good &= (values >= low) & (values <= high)
        return float(good.mean()) if len(good) else 1.0

    def better_orders(self) -> list[ByteOrder]:
        if not self._has_byte_order or self.place.bit is not None or size_of(self.place.type) == 1:
            return []
        own_share, own_step = self.share(), self._usual_step(None)
        is_integer = "int" in self.place.type
        return [
            order
            for order in get_args(ByteOrder)
            if self.share(order) >= LIKELY
            and (0 < SMOOTHER * self._usual_step(order) < own_step if is_integer and own_step
                 else own_share < UNLIKELY)
        ]  # fmt: skip

    def better_units(self) -> list[str]:
        if self.name not in SI_UNITS or self.share() >= UNLIKELY:
            return []
        return [u for u in usual_units(SI_UNITS[self.name]) if self.share(unit=u) >= LIKELY]

    def _usual_step(self, order: ByteOrder | None) -> float:
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(self.raw(order)))
            steps = steps[steps > 0]
            return float(np.median(steps)) if len(steps) >= 4 else 0.0


def raw_signals(reader: Reader) -> list[RawSignal]:
    names = (name for row, name in enumerate(reader.device.signals) if row not in reader.unread)
    return [RawSignal(reader, name) for name in names] if reader.recent else []


def score(reader: Reader) -> int:
    """How many of the device's signals are plausible, or would be in another unit."""
    return sum(
        (signal.share() >= UNLIKELY or bool(signal.better_units())) and not signal.better_orders()
        for signal in raw_signals(reader)
    )


def decoding_hints(reader: Reader) -> Iterator[str]:
    signals = raw_signals(reader)
    orders = {signal.name: found for signal in signals if (found := signal.better_orders())}
    common = [order for order in get_args(ByteOrder) if all(order in o for o in orders.values())]
    if len(orders) > 1 and common:
        yield (
            f'{reader.device.name}: try byte_order = "{common[0]}", '
            f"which makes sense of {', '.join(orders)}"
        )
    for signal in signals:
        key = f"{reader.device.name}: signals.{signal.name}"
        if signal.name in orders:
            if len(orders) == 1 or not common:
                yield f'{key}: try byte_order = "{orders[signal.name][0]}"'
        elif units := signal.better_units():
            yield f'{key}: no turbine has such values; try unit = "{units[0]}", or check scale'
        elif signal.share() < UNLIKELY:
            yield f"{key}: no turbine has such values; check its place, type and scale"
