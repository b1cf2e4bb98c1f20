import re
import socket
import struct
from contextlib import ExitStack
from pathlib import Path
from typing import get_args

import pytest

from edge.config.scada import ScadaSettings
from edge.config.service import Mode
from edge.findings import BearingFault, Findings, LoadSensor, PitchSystem, RotorImbalance
from edge.outputs.scada import ScadaServer, ScadaStatus, registers
from edge.trim.states import Phase
from firmware_io.commands import PlcState
from firmware_io.devices import DeviceSettings
from firmware_io.errors import InputError
from firmware_io.modbus.master import Master, RefusedError


@pytest.fixture
def scada():
    with ScadaServer(ScadaSettings(port=0)) as server:
        yield server


@pytest.fixture
def master(scada):
    where = {"host": "127.0.0.1", "port": scada.port, "timeout_s": 10}
    master = Master(DeviceSettings(name="scada", protocol="modbus_tcp", rate_hz=1, **where))
    yield master
    master.line.close()


def words(master, address, count):
    return struct.unpack(f">{count}H", master.read("input", address, count))


def test_before_any_finding_everything_is_unknown_and_never_ok(master):
    assert words(master, 0, 7) == (1, 0, 0, 0, 0, 0b1111111, 0)


def test_findings_and_status(scada, master):
    findings = Findings(
        rotor_imbalance=RotorImbalance(state="fault", first_detected_s=240.0),
        load_sensor=LoadSensor(state="fault", level="note", blade=3, fault="gain", gain=0.9375),
        pitch_system=PitchSystem(state="ok"),
        bearing=BearingFault(state="fault", level="alarm", fault="a class that a user trained"),
    )
    plc = PlcState(True, 4, None, (0.5, 0.0, -0.5), (1.0, 0.0, -1.0), (0.75, 0.0, -0.75))
    scada.publish(findings, ScadaStatus(mode="auto", phase="probing", data_fresh=True, plc=plc))
    assert words(master, 2, 7) == (4, 0b1000000, 0b1010001, 0b0001110, 0b0111001, 3, 3)
    assert struct.unpack(">6f", master.read("holding", 20, 12)) == (0.75, 0, -0.75, 0.5, 0, -0.5)
    assert struct.unpack(">4Hf", master.read("input", 40, 6)) == (3, 0, 0, 0, 240)
    assert words(master, 120, 3) == (2, 3, 1)
    assert struct.unpack(">f", master.read("input", 126, 2)) == (0.9375,)
    assert words(master, 160, 3) == (4, 0, 99)


def test_the_alive_counter_moves_only_when_the_service_does(scada, master):
    scada.publish(Findings(), ScadaStatus())
    assert words(master, 1, 1) == words(master, 1, 1) == (1,)
    scada.publish(Findings(), ScadaStatus())
    assert words(master, 1, 1) == (2,)


def test_writes_and_reads_beyond_the_map_are_refused(master):
    with pytest.raises(RefusedError, match="exception 1"):
        master.write(0, b"\0\7")
    with pytest.raises(RefusedError, match="exception 2"):
        master.read("input", registers.REGISTERS - 1, 2)
    assert words(master, 0, 1) == (1,)


def test_idle_and_confused_clients_do_not_lock_out_the_next(scada, master):
    with ExitStack() as stack:
        for data in [b"", b"GET / HTTP/1.1\r\n\r\n", b"\0\1\0\0\xff\xff" + bytes(400)] * 20:
            stack.enter_context(socket.create_connection(("127.0.0.1", scada.port))).sendall(data)
        assert words(master, 0, 1) == (1,)


def test_a_port_in_use_is_one_clear_line(scada):
    with pytest.raises(InputError, match=f"127.0.0.1:{scada.port}: address already in use"):
        ScadaServer(ScadaSettings(port=scada.port)).__enter__()


def test_the_map_covers_every_kind_mode_and_phase():
    assert tuple(registers.FIGURES) == Findings.__struct_fields__
    assert set(registers.MODES) == set(get_args(Mode))
    assert set(registers.PHASES) == set(get_args(Phase))


def test_the_manual_has_every_register_and_code():
    manual = (Path(__file__).parents[4] / "docs" / "scada.md").read_text("utf-8")
    listed = {(int(at), name) for at, name in re.findall(r"(\d+) \|? ?`([\w\[\]]+)`", manual)}
    for entry in registers.entries(Findings(), ScadaStatus(), 0):
        name = entry.name.split(".")[-1]
        is_common = name in ("verdict", "blade", "fault", "first_detected_s")
        assert (entry.address % registers.BLOCK if is_common else entry.address, name) in listed
    for codes in (registers.MODES, registers.PHASES, registers.FAULTS):
        assert set(enumerate(codes, start=1)) <= listed
