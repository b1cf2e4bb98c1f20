"""An independent master, on libmodbus, against the virtual PLC and the SCADA registers."""

import math
import re
import shutil
import struct
import subprocess

import msgspec
import numpy as np
import pytest

from edge.config.scada import ScadaSettings
from edge.findings import Findings, PitchMisalignment
from edge.outputs.scada import ScadaServer, ScadaStatus
from firmware_io import handshake
from firmware_io.block import Block
from firmware_io.commands import Command
from firmware_io.devices import DeviceSettings
from firmware_io.modbus.feeds import modbus_reader
from firmware_io.modbus.master import Master
from sim_harness.plc import PlcLimits, RecordingPlant
from sim_harness.serving import Site
from sim_harness.serving.layout import LIVE, PATTERN_VALUES, pattern
from sim_harness.turbine import Scenario, Turbine

pytestmark = pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")

ORDERS = ["ABCD", "CDAB", "BADC", "DCBA"]
FORMATS = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I",
    "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
}  # fmt: skip


def mbpoll(port, kind, address, count=1, *options, write=()):
    if isinstance(port, int):
        where = ["-m", "tcp", "-p", str(port), "127.0.0.1"]
    else:
        where = ["-m", "rtu", "-b", "115200", "-P", "none", port]
    command = ["mbpoll", "-1", "-0", "-o", "10", "-t", kind, "-r", str(address), *options]
    command += [*where, *map(str, write)] if write else ["-c", str(count), *where]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    return re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)


def number(words, kind, order):
    """From mbpoll's hexadecimal registers, with none of our code."""
    words = [bytes.fromhex(word[2:]) for word in words[: struct.calcsize(FORMATS[kind]) // 2]]
    words = words[::-1] if order in ("CDAB", "DCBA") else words
    words = [word[::-1] for word in words] if order in ("BADC", "DCBA") else words
    return struct.unpack(">" + FORMATS[kind], b"".join(words))[0]


@pytest.mark.parametrize("protocol", ["tcp", "rtu"])
def test_both_masters_see_the_same_values_in_every_type_and_byte_order(protocol):
    places = list(pattern())
    assert len(places) == len(FORMATS) * len(ORDERS)
    with Site(Turbine(Scenario()), protocol=protocol, timeout_s=5) as site:
        device = site.devices[0]
        port = device.serial_port or site.port
        words = {
            at + index: word
            for at, _, _ in places[:: len(FORMATS)]
            for index, word in enumerate(mbpoll(port, "3:hex", at, 32))
        }
        signals = {
            f"{kind} {order}": {"address": at, "table": "input", "type": kind, "byte_order": order}
            for at, kind, order in places
        }
        table = msgspec.to_builtins(device) | {"ring": None, "counter": None, "signals": signals}
        reader = modbus_reader(Master(msgspec.convert(table, DeviceSettings)))
        reader.poll()
        reader.master.line.close()
    for (at, kind, order), ours in zip(places, reader.collect().values[:, 0], strict=True):
        theirs = number([words[at + n] for n in range(4)], kind, order)
        known = np.dtype(kind).type(PATTERN_VALUES[kind])
        assert theirs == ours == known


@pytest.mark.parametrize(("order", "options"), [("ABCD", ["-B"]), ("CDAB", [])])
def test_mbpoll_decodes_live_values_itself(order, options):
    steady = Block(np.arange(9999) / 10, {"power": np.full(9999, 1234.5)})
    with Site(RecordingPlant([steady]), byte_order=order) as site:
        while mbpoll(site.port, "3:int", 0, 1, *options) == ["0"]:
            pass
        assert mbpoll(site.port, "3:float", LIVE, 1, *options) == ["1234.5"]
        (at,) = [at for at, *form in pattern() if form == ["int32", order]]
        assert mbpoll(site.port, "3:int", at, 1, *options) == ["-123456789"]


def test_the_handshake_can_be_driven_by_hand_as_the_manual_shows():
    with Site(Turbine(Scenario()), limits=PlcLimits(heartbeat_s=3600)) as site:
        mbpoll(site.port, "4", handshake.COMMAND, write=[1, 1000, 65286, 64786, 0, 1, 57211])
        assert site.plc.applied == [Command("trial", (1.0, -0.25, -0.75), 1)]
        status = mbpoll(site.port, "4", handshake.STATUS, handshake.STATUS_COUNT)
    assert status[:2] + status[3:7] == ["21079", "1", "3", "0", "1", "0"]
    assert status[10:13] + status[16:] == ["1000", "65286", "64786", "200"]


@pytest.mark.parametrize("order", ORDERS)
def test_the_scada_registers(order):
    pitch = PitchMisalignment(
        state="fault", level="alarm", blade=2, offsets_deg=(-0.25, 0.75, -0.5)
    )
    with ScadaServer(ScadaSettings(port=0, byte_order=order)) as scada:
        scada.publish(Findings(pitch_misalignment=pitch), ScadaStatus(data_fresh=True))
        assert mbpoll(scada.port, "3", 0, 4) == ["1", "1", "4", "2"]
        assert mbpoll(scada.port, "4", 60, 2) == ["4", "2"]
        words = mbpoll(scada.port, "3:hex", 66, 8)
        *offsets, uncertainty = [number(words[at:], "float32", order) for at in (0, 2, 4, 6)]
        assert (offsets, math.isnan(uncertainty)) == ([-0.25, 0.75, -0.5], True)
        with pytest.raises(subprocess.CalledProcessError):
            mbpoll(scada.port, "4", 2, write=[0])
