"""What can go wrong between the PLC and its master."""

import random
from collections.abc import Sequence
from typing import Literal, get_args

import msgspec

from firmware_io import handshake
from firmware_io.modbus.server import BUSY, WRITE_FUNCTIONS, Request, Server
from sim_harness.serving.layout import HANDSHAKE

Mishap = Literal[
    "lost_request",  # the PLC never sees it
    "lost",  # it acts, but its reply is lost
    "late",  # by `seconds` more than the master's time-out
    "stall",  # two replies in a row are late, and all come in order
    "repeated",  # it gets the request twice, and answers twice
    "short",
    "corrupt",
    "wrong_function",
    "wrong_echo",  # of a write
    "busy",
    "acknowledge",  # exception 5
    "deaf",  # the connection, until it is opened again; a lost request on a serial line
    "reset",  # of the TCP connection, once the PLC has acted; noise on a serial line
    "noise",  # on the accelerometer's line, if there is one
    "unplug",  # this and the next two last for `seconds`
    "freeze",  # it answers with its last values
    "restart",
]
Habit = Literal[
    "echo",  # the adapter hands back each request
    "equal_values",  # the three pitch angles are read one by one
    "refused_read",  # of the last signal
    "dead_unit",  # beside the PLC; on TCP a gateway says so after `seconds`
    "one_connection",
    "idle_close",  # after `seconds`
    "close_after_reply",
    "slow_start",  # a new connection is ignored for `seconds`
    "invalid_status",  # of an NMEA anemometer, on and off for `seconds`
]
FaultKind = Mishap | Habit
Target = Literal["any", "write", "command"]

FAULT_KINDS: tuple[FaultKind, ...] = get_args(Mishap)
HABITS: tuple[FaultKind, ...] = get_args(Habit)
UNSEEN = ("lost_request", "busy", "acknowledge", "deaf")  # the PLC does not act on the request
ACKNOWLEDGE = 5
OUTAGES = ("unplug", "freeze", "restart")


class WireFault(msgspec.Struct, frozen=True):
    """It strikes at the first request of the kind `on` after the simulated time `at_s`."""

    at_s: float
    kind: FaultKind
    seconds: float = 0.2  # real ones
    on: Target = "any"

    def suits(self, request: Request) -> bool:
        if self.on == "any" and self.kind != "wrong_echo":
            return True
        is_command = request.pdu[1:3] == (HANDSHAKE + handshake.COMMAND).to_bytes(2)
        return request.pdu[0] in WRITE_FUNCTIONS and (is_command or self.on != "command")


def random_faults(
    seed: int,
    count: int,
    span_s: float,
    kinds: Sequence[FaultKind] = FAULT_KINDS,
    longest_s: float = 0.3,
) -> list[WireFault]:
    """Spread over `span_s` of simulated time. Writes are rare, so some faults wait for one."""
    rng = random.Random(seed)
    targets: list[Target] = rng.choices(["any", "write", "command"], [16, 3, 1], k=count)
    return [
        WireFault(at_s, rng.choice(kinds), longest_s * rng.uniform(0.1, 1), on)
        for at_s, on in zip(sorted(rng.uniform(0, span_s) for _ in targets), targets, strict=True)
    ]


def spoil(
    kind: FaultKind, server: Server, request: Request, pdu: bytes, rtu: bool, rng: random.Random
) -> bytes:
    """What goes on the wire in the place of the reply `pdu`."""
    whole = server.frame(request, pdu)
    match kind:
        case "lost" | "lost_request" | "deaf":
            return b""
        case "repeated":
            return whole * 2
        case "short":
            if request.pdu[0] in (3, 4) and len(pdu) > 2 and rng.random() < 0.5:
                return server.frame(request, bytes([pdu[0], pdu[1] - 2]) + pdu[2:-2])
            return whole[: rng.randrange(1, len(whole))]
        case "corrupt":
            # Modbus TCP has no checksum, and trusts TCP's: only its framing can show damage.
            damaged = bytearray(whole)
            damaged[rng.randrange(len(whole) if rtu else 9)] ^= 1 << rng.randrange(8)
            return bytes(damaged)
        case "wrong_function":
            return server.frame(request, bytes([3 if pdu[0] == 4 else 4]) + pdu[1:])
        case "wrong_echo":
            return server.frame(request, pdu[:-1] + bytes([pdu[-1] ^ 1]))
        case "busy" | "acknowledge":
            code = BUSY if kind == "busy" else ACKNOWLEDGE
            return server.frame(request, bytes([request.pdu[0] | 0x80, code]))
        case "reset" | "noise":
            return rng.randbytes(rng.randrange(1, 40))
    return whole
