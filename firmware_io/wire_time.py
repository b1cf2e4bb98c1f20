"""How much of a serial line's time the configured traffic takes."""

import math
from collections import defaultdict
from collections.abc import Sequence

from firmware_io import handshake
from firmware_io.devices import DeviceSettings, PlcSettings
from firmware_io.modbus.polling import plan_reads
from firmware_io.protocols.sensors import message_bytes

REQUEST_BYTES, REPLY_OVERHEAD = 8, 5
CHARACTERS_A_COLUMN = 8  # a guess: the length of a line is not in the config


def exchange_s(device: DeviceSettings, data_bytes: float) -> float:
    """One request and its reply, with the silence before each. The device's own delay is extra."""
    silence_s = max(3.5 * device.character_s, 0.00175 if device.baud > 19200 else 0.0)
    wire_s = (REQUEST_BYTES + REPLY_OVERHEAD + data_bytes) * device.character_s
    return wire_s + 3.5 * device.character_s + max(silence_s, device.pause_s)


def line_shares(devices: Sequence[DeviceSettings], plc: PlcSettings | None) -> dict[str, float]:
    """For each serial port; above 1, the rates cannot be kept. Bursts use what is left."""
    shares: dict[str, float] = defaultdict(float)
    for device in devices:
        if device.serial_port:
            shares[device.serial_port] += _sampling_share(device)
            if plc and plc.device == device.name:  # a status and a heartbeat each second
                shares[device.serial_port] += exchange_s(device, 2 * handshake.STATUS_COUNT)
                shares[device.serial_port] += exchange_s(device, 6)
    return dict(shares)


def _sampling_share(device: DeviceSettings) -> float:
    asking = len(message_bytes(device, device.poll or ""))
    if device.frame:
        return device.rate_hz * (asking + device.frame.length) * device.character_s
    if line := device.line:
        length = asking + len(line.prefix) + CHARACTERS_A_COLUMN * line.columns + 1
        return device.rate_hz * length * device.character_s
    if ring := device.ring:
        registers = ring.slot_registers * device.rate_hz / ring.poll_hz
        reads = math.ceil(registers / device.max_read)
        poll_s = exchange_s(device, 4) + reads * exchange_s(device, 2 * registers / reads)
        return ring.poll_hz * poll_s
    return device.rate_hz * sum(exchange_s(device, read.reply_bytes) for read in plan_reads(device))
