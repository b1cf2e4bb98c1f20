"""Lasting traits of real devices and lines. Each holds from its time to the end."""

import math
from collections.abc import Iterable
from functools import reduce
from operator import xor

from firmware_io.errors import InputError
from firmware_io.modbus.queries import EXCEPTION
from firmware_io.modbus.server import ILLEGAL_ADDRESS, Peer, Request, Server
from sim_harness.serving.faults import HABITS, WireFault
from sim_harness.serving.layout import LIVE, SCATTER_STEP, SCATTERED, Layout, Tables

DEAD_UNIT = 2
GATEWAY_SILENT = 11
SENTENCE_S = 0.25
ON_SENTENCE = "mast_wind_speed"
_NEED_POLLING = ("equal_values", "refused_read")
_NEED_REAL_TIME = ("dead_unit", "invalid_status")


class Habits:
    def __init__(
        self, faults: Iterable[WireFault], layout: Layout, protocol: str, time_scale: float
    ) -> None:
        self.planned = {fault.kind for fault in faults if fault.kind in HABITS}
        self.needs_polling = not self.planned.isdisjoint(_NEED_POLLING)
        for kind in sorted(self.planned):
            if time_scale != 1 and kind in (*_NEED_POLLING, *_NEED_REAL_TIME):
                raise InputError(f"the wire fault {kind} needs real time; leave out --time-scale")
        if "echo" in self.planned and protocol == "tcp":
            raise InputError("the wire fault echo needs RTU")
        self._layout, self._is_gateway = layout, protocol == "tcp"
        self._seconds: dict[str, float] = {}
        self._sentence_due = -math.inf

    def begin(self, fault: WireFault) -> None:
        self._seconds[fault.kind] = fault.seconds

    def __contains__(self, kind: str) -> bool:
        return kind in self._seconds

    def ignores(self, server: Server, peer: Peer, request: Request, now: float) -> bool:
        """Whether the request never reaches the PLC."""
        if "echo" in self:
            server.send(peer, server.frame(request, request.pdu))
        if peer.connection and "one_connection" in self and peer is not server.peers[0]:
            server.drop(peer)
            return True
        return bool(peer.connection) and now - peer.opened_at < self._seconds.get("slow_start", 0)

    def reply_for_dead_unit(self, request: Request) -> tuple[float, bytes] | None:
        """A gateway's, with its delay. Before its time the unit answers as the PLC does."""
        if self._is_gateway and "dead_unit" in self:
            return self._seconds["dead_unit"], bytes([request.pdu[0] | EXCEPTION, GATEWAY_SILENT])
        return None

    def refusal(self, request: Request) -> bytes | None:
        """For a read that touches the last of the PLC's signals."""
        layout = self._layout
        last = LIVE + layout.value_registers * (len(layout.signals) - 1)
        address, count = int.from_bytes(request.pdu[1:3]), int.from_bytes(request.pdu[3:5])
        if "refused_read" in self and request.pdu[0] == 4 and address <= last < address + count:
            return bytes([4 | EXCEPTION, ILLEGAL_ADDRESS])
        return None

    def close_idle(self, server: Server, now: float) -> None:
        for peer in list(server.peers):
            if peer.connection and now - peer.heard_at > self._seconds.get("idle_close", math.inf):
                server.drop(peer)

    def sentence(self, now: float, time_s: float) -> bytes:
        """A mast's anemometer, in knots. It is in turn valid and not, for the fault's seconds."""
        if now < self._sentence_due:
            return b""
        self._sentence_due = max(self._sentence_due, now - SENTENCE_S) + SENTENCE_S
        is_invalid = time_s // self._seconds.get("invalid_status", math.inf) % 2
        body = b"WIMWV,0.0,R,0.0,N,V" if is_invalid else b"WIMWV,3.5,R,19.4,N,A"
        return b"$%s*%02X\r\n" % (body, reduce(xor, body))

    def device_tables(self, plc: Tables, anemometer_port: str | None) -> list[Tables]:
        """The PLC's table as these habits want it, and the devices that they bring."""
        if "equal_values" in self.planned:  # a request for each blade, and equal replies
            pitches = [name for name in plc.get("signals", ()) if name.endswith("_pitch")]
            for place, name in enumerate(pitches):
                plc["signals"][name]["address"] = SCATTERED + SCATTER_STEP * place
        tables = [plc]
        where = ("protocol", "host", "port", "serial_port", "baud", "timeout_s", "byte_order")
        beside = {key: plc[key] for key in where if key in plc} | {"rate_hz": 1.0}
        count = {"address": 0, "table": "input", "type": "uint32"}
        if "dead_unit" in self.planned:
            signals = {"mast_count": count}
            tables.append({"name": "mast", **beside, "unit_id": DEAD_UNIT, "signals": signals})
        if "one_connection" in self.planned and "time_scale" not in plc:
            tables.append({"name": "slow", **beside, "signals": {"slow_count": count}})
        if anemometer_port:
            tables.append(
                {
                    "name": "anemometer",
                    "protocol": "text",
                    "serial_port": anemometer_port,
                    "rate_hz": 1 / SENTENCE_S,
                    "line": {"prefix": "$WIMWV,", "columns": 5, "checksum": "nmea"},
                    "signals": {ON_SENTENCE: {"position": 2, "unit": "m/s"}},
                }
            )
        return tables
