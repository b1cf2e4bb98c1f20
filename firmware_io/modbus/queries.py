"""Requests with the answers that they must get, and the ways in which they fail."""

import struct
from functools import lru_cache
from typing import NamedTuple

from firmware_io.commands import LinkError
from firmware_io.fields import BIT_TABLES, Table

READ_FUNCTIONS: dict[Table, int] = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_FUNCTION = 16
EXCEPTION = 0x80  # is added to the function code

MAP_EXCEPTIONS = (1, 2, 3)  # the same request will be refused again
BUSY_EXCEPTIONS = (5, 6)
GATEWAY_EXCEPTIONS = (10, 11)  # not the unit's own word: it is silent
_EXCEPTIONS = {
    1: "it does not offer this function; check table",
    2: "no such address; check address_base, table and max_gap",
    3: "illegal value; try a lower max_read",
    4: "device failure",
    5: "it acknowledges, but needs longer for the request; try pause_s or a lower rate_hz",
    6: "it is busy; try pause_s",
    7: "it cannot do this in its present state",
    8: "its memory has a parity error",
    10: "the gateway has no path to this unit_id",
    11: "the gateway got no answer from this unit_id",
}


class NoReplyError(LinkError):
    """The device did not answer at all."""


class RestingError(NoReplyError):
    """The request was not sent: the device has been failing, and is not due another try."""


class RefusedError(LinkError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"refused with exception {code}: {_EXCEPTIONS.get(code, 'not standard')}")
        self.code = code


class Query(NamedTuple):
    pdu: bytes
    head: bytes  # how its answer begins
    size: int  # of its answer

    @property
    def is_write(self) -> bool:
        return self.pdu[0] == WRITE_FUNCTION

    def mismatch(self, reply: bytes) -> str:
        if reply[:1] != self.pdu[:1]:
            return f"the reply has function code {reply[:1].hex()}, not {self.pdu[:1].hex()}"
        if len(reply) != self.size:
            return f"the reply has {len(reply)} bytes, not {self.size}"
        return "the reply does not echo the request"


@lru_cache(maxsize=256)
def read_query(table: Table, address: int, count: int) -> Query:
    function = READ_FUNCTIONS[table]
    size = (count + 7) // 8 if table in BIT_TABLES else 2 * count
    return Query(struct.pack(">BHH", function, address, count), bytes([function, size]), 2 + size)


def write_query(address: int, data: bytes) -> Query:
    pdu = struct.pack(">BHHB", WRITE_FUNCTION, address, len(data) // 2, len(data)) + data
    return Query(pdu, pdu[:5], 5)
