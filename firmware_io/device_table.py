"""The keys of a `[[devices]]` table that protocols share. docs/buses.md is their manual."""

from typing import Annotated, Literal, TypeVar

from msgspec import Meta

from firmware_io.checksums import ChecksumName
from firmware_io.fields import (
    ByteOrder,
    CounterSettings,
    Delay,
    Field,
    Index,
    Positive,
    Rate,
    SignalSettings,
    Table,
)
from firmware_io.section import Section

RegisterTable = Literal["holding", "input"]
Options = TypeVar("Options")
Text = Annotated[str, Meta(min_length=1)]
Seconds = Annotated[float, Meta(gt=0, le=3600)]

_TABLE_OF_DIGIT: dict[int, Table] = {0: "coil", 1: "discrete", 3: "input", 4: "holding"}


class RingSettings(Section, frozen=True, kw_only=True):
    """The PLC's ring buffer. Sample n is in slot `n mod slots`, which begins with n."""

    address: Index | None = None
    node: Text | None = None  # an OPC UA array
    table: RegisterTable | None = None
    slots: Annotated[int, Meta(ge=4)]
    slot_registers: Annotated[int, Meta(ge=2)]
    poll_hz: Rate = 5.0


class BurstSettings(Section, frozen=True, kw_only=True):
    """A PLC buffer of fast vibration. Each signal is `samples` values from its address."""

    number: Field  # 0 while the PLC fills the buffer, then a new number
    rate_hz: Rate
    samples: Annotated[int, Meta(ge=2)]
    signals: dict[str, SignalSettings]
    shaft_speed: SignalSettings | None = None
    every_s: Seconds = 10.0  # how often to look for a new number


class FrameSettings(Section, frozen=True, kw_only=True):
    """A binary frame of fixed length, with its checksum at the end."""

    start: str  # hexadecimal
    length: Annotated[int, Meta(ge=3, le=4096)]
    checksum: ChecksumName
    checksum_from: Index = 0  # the first byte that it covers
    checksum_order: Literal["big", "little"] | None = None  # little for crc16_modbus, else big


class LineSettings(Section, frozen=True, kw_only=True):
    """A line of text."""

    columns: Annotated[int, Meta(ge=1, le=200)]  # after the prefix
    prefix: str = ""
    separator: Annotated[str, Meta(min_length=1)] = ","  # " " is any run of blanks
    decimal: Literal[".", ","] = "."
    checksum: Literal["none", "nmea"] = "none"
    units: dict[str, str] = {}  # noqa: RUF012 - what the words in a unit column stand for


class StatusSettings(Section, frozen=True, kw_only=True):
    """The column of a line, or the byte of a frame, that says whether its values are valid."""

    position: Index
    valid: Annotated[tuple[int | str, ...], Meta(min_length=1)]
    mask: Annotated[int, Meta(ge=1)] | None = None  # the bits of a number that count


class Rs485Settings(Section, frozen=True, kw_only=True):
    """How the kernel turns the line's driver on and off with RTS."""

    rts_on_send: bool = True
    delay_before_s: Annotated[float, Meta(ge=0, le=0.1)] = 0.0
    delay_after_s: Annotated[float, Meta(ge=0, le=0.1)] = 0.0


class DeviceTable(Section, frozen=True, kw_only=True):
    """Unchecked. `devices.DeviceSettings` adds each protocol's own table and its checks."""

    name: Annotated[str, Meta(min_length=1)]
    protocol: str
    rate_hz: Rate
    signals: dict[str, SignalSettings] = {}  # noqa: RUF012 - msgspec copies an empty default

    host: str | None = None
    port: Annotated[int, Meta(ge=1, le=65535)] = 502
    url: str | None = None
    serial_port: str | None = None
    baud: Annotated[int, Meta(ge=50, le=12_000_000)] = 115200
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    local_echo: bool = False  # the adapter hands back what it sends
    rs485: bool | Rs485Settings = False
    connect_pause_s: Annotated[float, Meta(ge=0, le=10)] = 0.0  # before the first request
    timeout_s: Annotated[float, Meta(gt=0, le=10)] = 0.5

    unit_id: Annotated[int, Meta(ge=0, le=255)] = 1
    address_base: Literal[0, 1, 40001] = 0
    byte_order: ByteOrder = "ABCD"
    max_read: Annotated[int, Meta(ge=4, le=125)] = 125  # registers in one request
    max_gap: Annotated[int, Meta(ge=0, le=123)] = 0  # unmapped registers that a read may span
    pause_s: Annotated[float, Meta(ge=0, le=10)] = 0.0  # between requests

    counter: CounterSettings | None = None
    ring: RingSettings | None = None
    bursts: tuple[BurstSettings, ...] = ()
    frame: FrameSettings | None = None
    line: LineSettings | None = None
    status: StatusSettings | None = None
    startup: tuple[Text, ...] = ()  # sent to a sensor whenever its port is opened
    poll: Text | None = None  # asks a sensor for one sample

    delay_s: Delay = 0.0
    stale_s: Seconds | None = None
    detect_frozen: bool | None = None
    time_scale: Positive = 1.0  # only a simulator's differs from 1

    def options(self, kind: type[Options]) -> Options:
        """The protocol's own table, which bears its name."""
        table = getattr(self, self.protocol, None)
        return table if isinstance(table, kind) else kind()

    @property
    def is_modbus(self) -> bool:
        return self.protocol.startswith("modbus")

    @property
    def is_polled(self) -> bool:
        """Each poll is one sample, so the device's own sampling is not seen."""
        return (self.is_modbus and self.ring is None) or self.poll is not None

    @property
    def counts_samples(self) -> bool:
        """Its samples are evenly spaced and numbered, so that even one lost sample shows."""
        return bool(self.ring or self.frame or self.line) and not self.is_polled

    @property
    def sample_fields(self) -> list[Field]:
        """The signals, and then the counter if there is one."""
        return [*self.signals.values(), *filter(None, [self.counter])]

    @property
    def endpoint(self) -> str:
        return self.url or self.serial_port or f"{self.host}:{self.port}"

    @property
    def patience_s(self) -> float:
        """How long it may give no new sample before its signals are missing."""
        slowest_hz = min(self.rate_hz, self.ring.poll_hz) if self.ring else self.rate_hz
        if self.bursts and not self.signals:
            slowest_hz = min(slowest_hz, 1 / min(burst.every_s for burst in self.bursts))
        return self.stale_s or max(2.0, 3 / slowest_hz, 4 * self.timeout_s)

    @property
    def tick_s(self) -> float | None:
        """Seconds a count, or None if the device's samples are stamped on arrival."""
        given = self.counter.tick_s if self.counter else None
        return given or (None if self.is_polled else 1 / self.rate_hz)

    @property
    def character_s(self) -> float:
        """The time of one byte on the serial line."""
        bits = 1 + self.data_bits + (self.parity != "none") + self.stop_bits
        return bits / self.baud if self.serial_port else 0.0

    def locate(self, address: int | None, table: Table | None) -> tuple[Table, int]:
        """The table, and the address as it goes on the wire."""
        if address is None:
            raise ValueError("address is missing")
        if self.address_base == 40001:
            digit, number = divmod(address, 100_000 if address > 99_999 else 10_000)
            implied = _TABLE_OF_DIGIT.get(digit)
            if implied is None or number == 0 or table not in (None, implied):
                raise ValueError(
                    f"address {address} does not suit address_base = 40001, where coils begin at "
                    "1, discrete inputs at 10001, input registers at 30001 and holding at 40001"
                )
            return implied, number - 1
        if address < self.address_base:
            raise ValueError("address 0 does not exist with address_base = 1")
        return table or "holding", address - self.address_base
