"""The `[[devices]]` and `[plc]` tables. docs/buses.md is their manual."""

from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta

from firmware_io import handshake
from firmware_io.checksums import ChecksumName
from firmware_io.device_checks import check_device, spans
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
Seconds = Annotated[float, Meta(gt=0, le=3600)]

_TABLE_OF_DIGIT: dict[int, Table] = {0: "coil", 1: "discrete", 3: "input", 4: "holding"}
_ANGLE_SIGNALS = ("azimuth", "azimuth_counts", "azimuth_pulse", "rotor_speed")


class RingSettings(Section, frozen=True, kw_only=True):
    """The PLC's ring buffer. Sample n is in slot `n mod slots`, which begins with n."""

    address: Index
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


class DeviceSettings(Section, frozen=True, kw_only=True):
    name: Annotated[str, Meta(min_length=1)]
    protocol: Literal["modbus_tcp", "modbus_rtu", "modbus_rtu_over_tcp", "text", "binary"]
    rate_hz: Rate
    signals: dict[str, SignalSettings] = {}  # noqa: RUF012 - msgspec copies an empty default

    host: str | None = None
    port: Annotated[int, Meta(ge=1, le=65535)] = 502
    serial_port: str | None = None
    baud: Annotated[int, Meta(ge=50, le=12_000_000)] = 115200
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    local_echo: bool = False  # the adapter hands back what it sends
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

    delay_s: Delay = 0.0
    stale_s: Seconds | None = None
    detect_frozen: bool | None = None
    time_scale: Positive = 1.0  # only a simulator's differs from 1

    def __post_init__(self) -> None:
        check_device(self)

    @property
    def is_modbus(self) -> bool:
        return self.protocol.startswith("modbus")

    @property
    def is_polled(self) -> bool:
        """Each poll is one sample, so the device's own sampling is not seen."""
        return self.is_modbus and self.ring is None

    @property
    def sample_fields(self) -> list[Field]:
        """The signals, and then the counter if there is one."""
        return [*self.signals.values(), *filter(None, [self.counter])]

    @property
    def endpoint(self) -> str:
        return self.serial_port or f"{self.host}:{self.port}"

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


class PlcSettings(Section, frozen=True, kw_only=True):
    """Where the trim handshake is."""

    device: str
    address: Index  # of its first holding register
    heartbeat_s: Seconds = 5.0  # after which the PLC drops a trial


def time_base_of(devices: Sequence[DeviceSettings]) -> DeviceSettings:
    """The device whose time all others are put on: the one that knows the rotor's angle best."""
    with_angle = (d for name in _ANGLE_SIGNALS for d in devices if name in d.signals)
    return next(with_angle, max(devices, key=lambda d: (bool(d.signals), d.rate_hz)))


def check_wiring(devices: Sequence[DeviceSettings], plc: PlcSettings | None) -> None:
    """Raises ValueError for tables that are each right but do not fit together."""
    owners: dict[str, str] = {}
    for index, device in enumerate(devices):
        for earlier in devices[:index]:
            _check_pair(earlier, device)
        for signal in device.signals:
            if owners.setdefault(signal, device.name) != device.name:
                raise ValueError(
                    f"devices: both {owners[signal]!r} and {device.name!r} give {signal}; keep one"
                )
    if devices:
        _check_time(devices)
    if plc is not None:
        _check_plc(devices, plc)


def _check_pair(first: DeviceSettings, second: DeviceSettings) -> None:
    if first.name == second.name:
        raise ValueError(f"devices: two are named {first.name!r}; rename one")
    if first.endpoint != second.endpoint:
        return
    both = f"devices: {first.name!r} and {second.name!r} share {first.endpoint}"
    if not (first.is_modbus and second.is_modbus):
        raise ValueError(f"{both}, but a text or binary sensor needs a port of its own")
    for key in ("protocol", "baud", "data_bits", "parity", "stop_bits", "local_echo"):
        if getattr(first, key) != getattr(second, key):
            raise ValueError(f"{both}, so give them the same {key}")


def _check_time(devices: Sequence[DeviceSettings]) -> None:
    lead = time_base_of(devices)
    if lead.time_scale != 1 and lead.ring is None:
        raise ValueError(f"devices: {lead.name!r} needs a ring for its time_scale")
    for device in devices:
        if device.time_scale != lead.time_scale:
            raise ValueError(f"devices: give {device.name!r} the time_scale of {lead.name!r}")
        if device is lead or not device.signals:
            continue
        if device.counter and device.counter.synchronized:
            if lead.counter is None or lead.tick_s is None or device.tick_s != lead.tick_s:
                raise ValueError(
                    f"devices: the counter of {device.name!r} is synchronized, "
                    f"so {lead.name!r} needs a counter with the same tick_s"
                )
        elif lead.time_scale != 1:
            raise ValueError(
                f"devices: with a time_scale, {device.name!r} needs counter.synchronized = true"
            )


def _check_plc(devices: Sequence[DeviceSettings], plc: PlcSettings) -> None:
    choices = {device.name: device for device in devices if device.is_modbus}
    if plc.device not in choices:
        known = ", ".join(map(repr, choices)) or "there is none in [[devices]]"
        raise ValueError(f"plc.device: {plc.device!r} is not a Modbus device ({known})")
    device = choices[plc.device]
    try:
        start = device.locate(plc.address, "holding")[1]
    except ValueError as error:
        raise ValueError(f"plc.address: {error}") from None
    if start + handshake.SPAN > 65536:
        raise ValueError(f"plc.address: the {handshake.SPAN} registers run past the last address")
    for key, table, first, count in spans(device):
        written = first < start + handshake.SPAN and start + handshake.COMMAND < first + count
        if table == "holding" and written:
            raise ValueError(f"plc.address: commands would overwrite {key} of {device.name!r}")
    if plc.heartbeat_s < 4 * device.timeout_s:
        raise ValueError(
            f"plc.heartbeat_s: one lost reply would end a trial; set timeout_s of "
            f"{device.name!r} to {plc.heartbeat_s / 4:g} or less"
        )
