"""Tries the usual misreadings of a device's manual on the device itself. It only reads."""

import itertools
import time
from collections.abc import Iterator
from typing import Any, get_args

import msgspec

from edge.service.commissioning.plausibility import score
from firmware_io.commands import LinkError
from firmware_io.device_table import DeviceTable
from firmware_io.devices import DeviceSettings
from firmware_io.fields import BIT_TABLES, ByteOrder
from firmware_io.modbus.feeds import modbus_reader
from firmware_io.modbus.master import Master, NoReplyError
from firmware_io.protocols.modbus import spans

POLLS = 8
LONGEST_WAIT_S = 0.05


def better_map(device: DeviceTable, own_score: int) -> str | None:
    """The change to the device's table under which most signals make sense, if there is one."""
    best, best_score = None, own_score
    master = Master(device)
    try:
        for change, variant in _variants(device):
            master.device = variant
            if (found := _try(master)) > best_score:
                best, best_score = change, found
            if best_score == len(device.signals):
                break
    except NoReplyError:  # silence is no matter of the map
        pass
    finally:
        master.line.close()
    return best if best_score > len(device.signals) / 2 else None


def _try(master: Master) -> int:
    reader = modbus_reader(master)
    try:
        for _ in range(POLLS):
            reader.poll()
            time.sleep(min(1 / master.device.rate_hz, LONGEST_WAIT_S))
    except NoReplyError:
        raise
    except LinkError:
        return 0
    return score(reader)


def _variants(device: DeviceTable) -> Iterator[tuple[str, DeviceSettings]]:
    """The fewest changes first."""
    choices: list[dict[str, Any]] = [
        {
            key: value
            for key, value in (("address_base", base), ("byte_order", order), ("table", table))
            if value != getattr(device, key, None)
        }
        for base, order, table in itertools.product(
            (0, 1, 40001), get_args(ByteOrder), (None, "input", "holding")
        )
    ]
    seen = {_addresses(device)}
    for change in sorted(choices, key=len):
        tables = msgspec.to_builtins(device) | {"bursts": []} | change
        if table := tables.pop("table", None):
            for field in (*tables["signals"].values(), tables["counter"], tables["ring"]):
                if field and field["address"] is not None and field["table"] not in BIT_TABLES:
                    field["table"] = table
        try:
            variant = msgspec.convert(tables, DeviceSettings)
        except msgspec.ValidationError:
            continue
        if (addresses := _addresses(variant)) not in seen:
            seen.add(addresses)
            words = (f"{key} = {msgspec.json.encode(v).decode()}" for key, v in change.items())
            yield " and ".join(words), variant


def _addresses(device: DeviceTable) -> tuple[object, ...]:
    return (device.byte_order, *spans(device))
