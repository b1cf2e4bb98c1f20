"""Serves the last published registers over Modbus TCP."""

import threading
from typing import Self

from edge.config.scada import ScadaSettings
from edge.findings import Findings
from edge.outputs.scada.registers import ScadaStatus, encode_registers
from firmware_io.fields import BIT_TABLES, Table
from firmware_io.modbus.master import RefusedError
from firmware_io.modbus.server import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    Peer,
    Request,
    Server,
    answer,
)


class ScadaServer:
    """A context manager. Input and holding registers are the same, and every write is refused."""

    def __init__(self, settings: ScadaSettings) -> None:
        self.settings = settings
        self.port = settings.port
        self._published = (Findings(), ScadaStatus(), 0)
        self._encoded: tuple[object, bytes] = (None, b"")
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="SCADA", daemon=True)

    def __enter__(self) -> Self:
        self._server = Server(self._respond, rtu=False)
        try:
            self.port = self._server.listen(self.settings.host, self.settings.port)
        except BaseException:
            self._server.close()
            raise
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._server.close()

    def publish(self, findings: Findings, status: ScadaStatus) -> None:
        """The alive counter moves only here, so it stops when the pipeline does."""
        self._published = (findings, status, self._published[2] % 65535 + 1)

    def read(self, table: Table, address: int, count: int) -> bytes:
        if table in BIT_TABLES:
            raise RefusedError(ILLEGAL_FUNCTION)
        published = self._published
        if self._encoded[0] is not published:  # encoded only if somebody asks
            self._encoded = (published, encode_registers(*published, self.settings.byte_order))
        data = self._encoded[1][2 * address : 2 * (address + count)]
        if len(data) < 2 * count:
            raise RefusedError(ILLEGAL_ADDRESS)
        return data

    def write(self, address: int, data: bytes) -> None:
        raise RefusedError(ILLEGAL_FUNCTION)

    def _serve(self) -> None:
        while not self._stop.is_set():
            self._server.step(0.25)

    def _respond(self, peer: Peer, request: Request) -> None:
        self._server.send(peer, self._server.frame(request, answer(self, request.pdu)))
