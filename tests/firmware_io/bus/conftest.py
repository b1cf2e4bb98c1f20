import threading
import time
from collections import deque
from contextlib import ExitStack

import msgspec
import numpy as np
import pytest

from firmware_io.commands import LinkError
from firmware_io.devices import DeviceSettings
from firmware_io.modbus.master import Master, RefusedError
from firmware_io.modbus.server import Server, answer
from sim_harness.serving.ports import SerialEnd


class Device:
    """A Modbus device on loopback or a pseudo-terminal. Register n holds n until it is set.

    Each entry of `tricks` replaces one reply: `trick(device, peer, request, pdu)`.
    """

    def __init__(self, protocol, folder, port=0):
        self.protocol = protocol
        self.registers = bytearray(np.arange(65536, dtype=">u2").tobytes())
        self.bits = np.zeros(4000, bool)
        self.unmapped = set()
        self.units = {1}
        self.requests = []
        self.times = []
        self.tricks = deque()
        self.before_read = lambda address: None
        self.server = Server(self._respond, rtu=protocol != "modbus_tcp")
        self.end = SerialEnd(None, folder / "line", 115200)
        if protocol == "modbus_rtu":
            self.server.attach(self.end.plug())
            self.where = {"serial_port": self.end.far_end}
        else:
            self.where = {"host": "127.0.0.1", "port": self.server.listen("127.0.0.1", port)}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def settings(self, **keys):
        table = {"name": "plc", "protocol": self.protocol, "rate_hz": 50} | self.where | keys
        return msgspec.convert(table, DeviceSettings)

    def put(self, address, data):
        self.registers[2 * address : 2 * address + len(data)] = data

    def read(self, table, address, count):
        self.before_read(address)
        if table in ("coil", "discrete"):
            return np.packbits(self.bits[address : address + count], bitorder="little").tobytes()
        if self.unmapped.intersection(range(address, address + count)):
            raise RefusedError(2)
        return bytes(self.registers[2 * address : 2 * (address + count)])

    write = put

    def reply(self, peer, request, pdu):
        self.server.send(peer, self.server.frame(request, pdu))

    def close(self):
        self._stop.set()
        self._thread.join()
        self.server.close()
        self.end.unplug()

    def _respond(self, peer, request):
        if request.unit in self.units:
            self.requests.append(request.pdu)
            self.times.append(time.monotonic())
            trick = self.tricks.popleft() if self.tricks else Device.reply
            trick(self, peer, request, answer(self, request.pdu))

    def _serve(self):
        while not self._stop.is_set():
            self.server.step(0.02)


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start_device(tmp_path, cleanup):
    def start(protocol="modbus_tcp", port=0):
        device = Device(protocol, tmp_path, port)
        cleanup.callback(device.close)
        return device

    return start


@pytest.fixture(params=["modbus_tcp", "modbus_rtu", "modbus_rtu_over_tcp"])
def device(request, start_device):
    return start_device(request.param)


@pytest.fixture
def master_of(cleanup):
    def connect(device, **keys):
        master = Master(device.settings(**{"timeout_s": 10} | keys))
        cleanup.callback(master.line.close)
        return master

    return connect


@pytest.fixture
def eventually():
    """The first true result of `attempt`. A busy machine may cost any number of time-outs."""

    def wait(attempt):
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            try:
                if result := attempt():
                    return result
            except LinkError:
                pass
            time.sleep(0.01)
        pytest.fail("it never happened")

    return wait


@pytest.fixture
def settings():
    def make(**keys):
        table = {"name": "plc", "protocol": "modbus_tcp", "rate_hz": 50} | keys
        if "serial_port" not in table:
            table.setdefault("host", "127.0.0.1")
        return msgspec.convert(table, DeviceSettings)

    return make
