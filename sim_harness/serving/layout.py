"""Where the virtual PLC keeps each signal, and the device tables that say so."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from firmware_io.block import Burst
from firmware_io.errors import InputError
from firmware_io.fields import ByteOrder, NumberType, size_of
from firmware_io.signals import SI_UNITS

ValueType = Literal["float32", "float64"]
Tables = dict[str, Any]

# Input registers
COUNTER = 0
LIVE = 2  # the newest sample
PATTERN = 1000
SCATTERED, SCATTER_STEP = 1500, 100  # the newest pitch angles once more, far apart
RING = 2000
# Holding registers
HANDSHAKE = 0
BURST_NUMBER, BURST_SPEED, BURST_DATA = 100, 102, 104

FRAME_START = b"\xaa\x55"
ACCELEROMETERS = tuple(name for name, unit in SI_UNITS.items() if unit == "m/s^2")

# Known values, whose bytes all differ, for testing a master's types and byte orders.
PATTERN_VALUES: dict[NumberType, float] = {
    "int16": -12345,
    "uint16": 54321,
    "int32": -123456789,
    "uint32": 3123456789,
    "float32": 1234.567,
    "int64": -1234567890123456,
    "uint64": 8765432109876543,
    "float64": 1234.56789012345,
}


def pattern() -> Iterator[tuple[int, NumberType, ByteOrder]]:
    """The address of each of the known values: 100 registers a byte order, 4 a type."""
    for row, order in enumerate(get_args(ByteOrder)):
        for column, kind in enumerate(PATTERN_VALUES):
            yield PATTERN + 100 * row + 4 * column, kind, order


@dataclass(frozen=True, kw_only=True)
class Layout:
    rate_hz: float
    signals: Sequence[str]  # in the PLC
    sensor_signals: Sequence[str] = ()  # on the serial accelerometer
    slow_rates_hz: Mapping[str, float] = field(default_factory=dict)
    value_type: ValueType = "float32"
    byte_order: ByteOrder = "ABCD"
    burst: Burst | None = None  # one like all the others

    def __post_init__(self) -> None:
        if LIVE + self.slot_registers > PATTERN or self.slots < 8:
            raise InputError(f"{len(self.signals)} signals do not fit the PLC's registers")
        if self.burst and BURST_DATA + 2 * len(self.burst.signals) * self.burst_samples > 65536:
            raise InputError("the burst does not fit the PLC's registers: 32,000 values at most")

    @property
    def value_registers(self) -> int:
        return size_of(self.value_type) // 2

    @property
    def slot_registers(self) -> int:
        return 2 + self.value_registers * len(self.signals)

    @property
    def slots(self) -> int:
        return min(1 << ((65536 - RING) // self.slot_registers).bit_length() - 1, 2048)

    @property
    def burst_samples(self) -> int:
        return max(map(len, self.burst.signals.values())) if self.burst else 0

    def plc_table(self, polled: bool) -> Tables:
        """The keys of the PLC's `[[devices]]` table that describe its registers."""
        signals = {}
        for index, name in enumerate(self.signals):
            place = 2 + index * self.value_registers
            where = {"address": place, "table": "input"} if polled else {"position": place}
            signals[name] = where | self._meaning(name, self.value_type)
        table: Tables = {"rate_hz": self.rate_hz, "byte_order": self.byte_order}
        table["counter"] = {"address": COUNTER, "table": "input", "type": "uint32"}
        if polled:
            table["counter"]["tick_s"] = 1 / self.rate_hz
        else:
            table["ring"] = {
                "address": RING,
                "table": "input",
                "slots": self.slots,
                "slot_registers": self.slot_registers,
                "poll_hz": max(5.0, 8 * self.rate_hz / self.slots),
            }
        table["signals"] = signals
        if self.burst:
            table["bursts"] = [self._burst_table(self.burst)]
        return table

    def sensor_table(self, synchronized: bool) -> Tables:
        size = size_of(self.value_type)
        length = len(FRAME_START) + 4 + size * len(self.sensor_signals) + 2
        return {
            "protocol": "binary",
            "rate_hz": self.rate_hz,
            "frame": {"start": FRAME_START.hex(" "), "length": length, "checksum": "crc16_ccitt"},
            "counter": {"position": 2, "type": "uint32", "synchronized": synchronized},
            "signals": {
                name: {"position": 6 + size * index} | self._meaning(name, self.value_type)
                for index, name in enumerate(self.sensor_signals)
            },
        }

    def _meaning(self, name: str, kind: NumberType) -> Tables:
        meaning: Tables = {"type": kind}
        if SI_UNITS.get(name, "1") != "1":
            meaning["unit"] = SI_UNITS[name]
        if name in self.slow_rates_hz:
            meaning["rate_hz"] = self.slow_rates_hz[name]
        return meaning

    def _burst_table(self, burst: Burst) -> Tables:
        step = 2 * self.burst_samples
        return {
            "rate_hz": burst.rate_hz,
            "samples": self.burst_samples,
            "every_s": 1.0,
            "number": {"address": BURST_NUMBER, "type": "uint16"},
            "shaft_speed": {"address": BURST_SPEED, "type": "float32", "unit": "rad/s"},
            "signals": {
                name: {"address": BURST_DATA + step * index, "type": "float32"}
                for index, name in enumerate(burst.signals)
            },
        }
