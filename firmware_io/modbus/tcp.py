"""Modbus TCP, where a transaction number pairs each reply with its request."""

import struct

from firmware_io.commands import LinkError
from firmware_io.device_table import DeviceTable
from firmware_io.modbus.line import MOST_NOISE, Line
from firmware_io.modbus.queries import Query
from firmware_io.ports import Machine

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, bytes that follow, unit


class TcpLine(Line):
    MUST_DRAIN = False

    def __init__(self, device: DeviceTable, machine: Machine) -> None:
        super().__init__(device, machine)
        self._transaction = 0
        self._buffer = b""

    def _answer(self, device: DeviceTable, query: Query, wait_s: float) -> bytes:
        return self._exchange(device, query, wait_s)

    def _round_trip(self, device: DeviceTable, query: Query, wait_s: float) -> bytes:
        self._transaction = self._transaction % 65535 + 1
        self.port.send(
            _HEADER.pack(self._transaction, 0, len(query.pdu) + 1, device.unit_id) + query.pdu
        )
        deadline = self.now() + wait_s
        seen = 0
        # Past the deadline one look is still due, in case this process was paused.
        while data := self.port.receive(deadline - self.now()):
            seen += len(data)
            self._buffer += data
            if reply := self._reply(device, self._transaction):
                if len(reply) > 2 and (len(reply) != query.size or reply[0] != query.pdu[0]):
                    raise self._lost_frame(query.mismatch(reply))
                return reply
            if seen > MOST_NOISE:
                raise self._lost_frame("the line is full of noise")
        if self._buffer:
            raise self._lost_frame(f"the reply stopped after {len(self._buffer)} bytes")
        raise self._silence(device)

    def _take_in(self, device: DeviceTable, data: bytes) -> None:
        self._buffer += data
        try:
            self._reply(device, None)
        except LinkError:
            return  # the request goes out on a new connection

    def _forget_bytes(self) -> None:
        self._buffer = b""

    def _reply(self, device: DeviceTable, wanted: int | None) -> bytes | None:
        while len(self._buffer) >= _HEADER.size:
            transaction, protocol, length, unit = _HEADER.unpack_from(self._buffer)
            if protocol or not 2 <= length <= 254:
                raise self._lost_frame('the reply is not Modbus TCP; is it "modbus_rtu_over_tcp"?')
            if len(self._buffer) < (end := _HEADER.size - 1 + length):
                break
            reply, self._buffer = self._buffer[_HEADER.size : end], self._buffer[end:]
            if transaction != wanted:
                self.rationing.heard_late(unit, reply)
            elif unit != device.unit_id:
                raise self._lost_frame(f"unit {unit} answered, not {device.unit_id}")
            else:
                return reply
        return None

    def _lost_frame(self, problem: str) -> LinkError:
        """Only a new connection shows where the next frame begins."""
        self.port.close()
        self._forget_bytes()
        return LinkError(problem)
