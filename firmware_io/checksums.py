"""The checksums that sensors put on their frames."""

import binascii
from collections.abc import Callable
from functools import reduce
from operator import xor
from typing import Literal

ChecksumName = Literal["sum8", "xor8", "crc16_modbus", "crc16_ccitt", "crc16_xmodem", "crc32"]


def crc16_modbus(data: bytes) -> int:
    # Here, not at the top: the config imports this module, and `analyze` needs no pymodbus.
    from pymodbus.framer import FramerRTU

    return int.from_bytes(FramerRTU.compute_CRC(data).to_bytes(2), "little")


# name: (size in bytes, function)
CHECKSUMS: dict[ChecksumName, tuple[int, Callable[[bytes], int]]] = {
    "sum8": (1, lambda data: sum(data) % 256),
    "xor8": (1, lambda data: reduce(xor, data, 0)),
    "crc16_modbus": (2, crc16_modbus),
    "crc16_ccitt": (2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
    "crc16_xmodem": (2, lambda data: binascii.crc_hqx(data, 0)),
    "crc32": (4, binascii.crc32),
}
