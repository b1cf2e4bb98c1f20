"""Where a number is in a device's registers, frames or lines, and what it means."""

from typing import Annotated, Literal

from msgspec import Meta

from firmware_io.section import Section

Table = Literal["holding", "input", "coil", "discrete"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
NumberType = Literal[
    "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
]
Index = Annotated[int, Meta(ge=0)]
Finite = Annotated[float, Meta(gt=-1e300, lt=1e300)]
Positive = Annotated[float, Meta(gt=0, lt=1e300)]
Rate = Annotated[float, Meta(ge=0.001, le=1e6)]
Delay = Annotated[float, Meta(ge=-10, le=10)]

BIT_TABLES = ("coil", "discrete")


def size_of(kind: NumberType) -> int:
    """In bytes."""
    return int(kind.lstrip("uintfloa")) // 8


class Field(Section, frozen=True, kw_only=True):
    address: Index | None = None  # of a register or bit
    table: Table | None = None  # holding, unless the address says otherwise
    position: Index | None = None  # from 0: register in a slot, byte in a frame, column in a line
    node: Annotated[str, Meta(min_length=1)] | None = None  # an OPC UA node id
    type: NumberType | None = None
    byte_order: ByteOrder | None = None  # the device's, unless given

    @property
    def number_type(self) -> NumberType:
        """A bit needs no type: it is read from one register."""
        return self.type or "uint16"


class SignalSettings(Field, frozen=True, kw_only=True):
    """The value is `raw * scale + offset`, in `unit`."""

    bit: Index | None = None  # 0 is the least significant
    scale: Finite = 1.0
    offset: Finite = 0.0
    unit: str | None = None  # SI, unless given
    unit_position: Index | None = None  # the column of a line that names the unit
    invalid: tuple[float, ...] = ()  # raw values that mean "no value"
    range: tuple[float, float] | None = None  # in `unit`; a value outside it is missing
    delay_s: Delay = 0.0  # how old the value is when the device stamps it
    rate_hz: Rate | None = None  # if the device renews it less often than it is read

    def __post_init__(self) -> None:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.range and not self.range[0] < self.range[1]:
            raise ValueError("range must be [lowest, highest]")
        if self.bit is not None:
            if self.number_type.startswith("float"):
                raise ValueError("bit needs an integer type")
            if self.bit >= (32 if self.node and not self.type else 8 * size_of(self.number_type)):
                raise ValueError(f"a {self.number_type} has no bit {self.bit}; bits count from 0")


class CounterSettings(Field, frozen=True, kw_only=True):
    """The device's sample counter or clock."""

    tick_s: Positive | None = None  # seconds a count
    wraps_at: Positive | None = None  # the first value that it never shows; its type's, if absent
    synchronized: bool = False  # it shows the same count as the time base's counter

    @property
    def period(self) -> float | None:
        if self.wraps_at or self.type is None or self.type.startswith("float"):
            return self.wraps_at
        return None if size_of(self.type) == 8 else 256.0 ** size_of(self.type)
