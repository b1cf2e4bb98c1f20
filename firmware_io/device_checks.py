"""The checks of a `[[devices]]` table that protocols share. Each raises ValueError with the fix."""

import difflib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations

from firmware_io.device_table import DeviceTable, RingSettings
from firmware_io.errors import InputError
from firmware_io.fields import Field, SignalSettings, size_of
from firmware_io.signals import SI_UNITS
from firmware_io.units import si_factor

# Keys that a protocol has only if it says so.
_DEVICE_KEYS = ("url", "ring", "bursts", "frame", "line", "status", "startup", "poll")
_FIELD_KEYS = ("node", "unit_position")


def check_common(device: DeviceTable, own_keys: Collection[str]) -> None:
    foreign = f'is not for protocol = "{device.protocol}"'
    for key in _DEVICE_KEYS:
        require(key in own_keys or not getattr(device, key), f"{key} {foreign}")
    parts: list[tuple[str, object]] = [("counter", device.counter), ("ring", device.ring)]
    for key, name, signal in _named_signals(device):
        parts.append((key, signal))
        with about(key):
            _check_meaning(name, signal)
    for place, part in parts:
        for key in _FIELD_KEYS:
            is_given = getattr(part, key, None) is not None
            require(key in own_keys or not is_given, f"{place}: {key} {foreign}")
    require(device.data_bits == 8 or device.line, "only text can have 7 data_bits")
    require(device.serial_port or device.rs485 is False, "rs485 needs serial_port")
    require(device.signals or not (device.ring or device.counter), "signals is missing")
    if device.stale_s is not None:
        poll_hz = min(device.rate_hz, device.ring.poll_hz) if device.ring else device.rate_hz
        require(device.stale_s >= 2 / poll_hz, f"stale_s must be at least {2 / poll_hz:g}")


def check_port(device: DeviceTable) -> None:
    require(bool(device.host) != bool(device.serial_port), "give either host or serial_port")


def check_ring(device: DeviceTable, ring: RingSettings) -> None:
    counter = device.counter
    if counter is None or counter.type not in ("uint16", "uint32"):
        raise ValueError('ring: it needs a counter of type "uint32" or "uint16"')
    require(counter.tick_s is None, "counter.tick_s: a ring's counter ticks at rate_hz")
    require(ring.slots <= (counter.period or 0) / 2, "ring.slots: too many for the counter")
    require(
        ring.slots >= 2 * device.rate_hz / ring.poll_hz,
        f"ring: it fills in {ring.slots / device.rate_hz:g} s; raise slots or poll_hz",
    )


def check_register_slot(device: DeviceTable, ring: RingSettings) -> None:
    """For a ring of 16-bit registers."""
    assert device.counter
    places = [("the slot's own number", "slot", 0, size_of(device.counter.number_type) // 2)]
    for key, field in sampled(device):
        with about(key):
            check_register_type(field)
            first, count = position_of(field), size_of(field.number_type) // 2
            require(first >= places[0][3], "a slot begins with its own number; move it on")
            require(first + count <= ring.slot_registers, "it lies beyond ring.slot_registers")
        places.append((key, "slot", first, count))
    check_overlaps(places)


@contextmanager
def about(key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, InputError) as error:
        raise ValueError(f"{key}: {error}") from None


def require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


def _named_signals(device: DeviceTable) -> Iterator[tuple[str, str, SignalSettings]]:
    for name, signal in device.signals.items():
        yield f"signals.{name}", name, signal
    for index, burst in enumerate(device.bursts):
        for name, signal in burst.signals.items():
            yield f"bursts[{index}].signals.{name}", name, signal
        if burst.shaft_speed:
            yield f"bursts[{index}].shaft_speed", "rotor_speed", burst.shaft_speed


def sampled(device: DeviceTable) -> Iterator[tuple[str, Field]]:
    """The fields of one sample."""
    for name, signal in device.signals.items():
        yield f"signals.{name}", signal
    if device.counter and not device.ring:
        yield "counter", device.counter


def _check_meaning(name: str, signal: SignalSettings) -> None:
    if name not in SI_UNITS:
        require(name != "time", "time is not a signal; map a device's clock as its counter")
        for meant in difflib.get_close_matches(name.lower(), SI_UNITS, 1, cutoff=0.88):
            raise ValueError(f"no such signal; did you mean {meant}?")
    if signal.unit is not None:
        si_factor(signal.unit, SI_UNITS.get(name))


def check_register_type(field: Field) -> None:
    is_bit = isinstance(field, SignalSettings) and field.bit is not None
    require(field.type or is_bit, 'type is missing, such as "int16" or "float32"')
    require(size_of(field.number_type) > 1, "a register has 16 bits; 8-bit types are for frames")


def position_of(field: Field) -> int:
    if field.position is None or field.address is not None or field.table is not None:
        raise ValueError("give position here, not address or table")
    return field.position


def check_overlaps(places: Sequence[tuple[str, str, int, int]]) -> None:
    """Two fields may read the same registers, as bits do, but not part of one another's."""
    for (key, table, first, count), (other, its_table, start, length) in combinations(places, 2):
        apart = table != its_table or first + count <= start or start + length <= first
        require(
            apart or (first, count) == (start, length),
            f"{other}: it overlaps {key}, which takes {count} register(s)",
        )
