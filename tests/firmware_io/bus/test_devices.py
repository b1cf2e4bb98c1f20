import re
import subprocess
import sys
import tomllib
from pathlib import Path

import msgspec
import pytest

from edge.config import load_config
from firmware_io.devices import PlcSettings, check_wiring, time_base_of
from firmware_io.errors import InputError
from firmware_io.live import LiveSource
from firmware_io.modbus.polling import plan_reads
from firmware_io.wire_time import exchange_s, line_shares

FLOAT = {"type": "float32"}
COUNTER = {"address": 0, "type": "uint32"}
RING = {"address": 100, "slots": 64, "slot_registers": 4}
FRAME = {"start": "AA", "length": 6, "checksum": "sum8"}


def power(**keys):
    return {"signals": {"power": keys}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"protocol": "modbus_rtu"}, "needs serial_port"),
        ({"host": "127.0.0.1", "serial_port": "p"}, "either host or serial_port"),
        ({"protocol": "modbus_rtu_over_tcp", "unit_id": 0}, "broadcast"),
        ({"rate_hz": 1, "stale_s": 1}, "stale_s must be at least 2"),
        ({"signals": {"azimut": {"address": 0, **FLOAT}}}, "did you mean azimuth"),
        (power(address=0), "signals.power: type is missing"),
        (power(**FLOAT), "address is missing"),
        (power(adress=0), "unknown field `adress`"),
        (power(address=0, type="int8"), "8-bit types are for frames"),
        (power(address=0, unit="rpm", **FLOAT), "cannot be converted to W"),
        (power(address=0, bit=16), "no bit 16"),
        (power(address=0, scale=0, **FLOAT), "scale must not be 0"),
        (power(address=0, table="coil", **FLOAT), "a coil is one bit"),
        (power(address=65535, **FLOAT), "past the last address"),
        (power(address=0, **FLOAT) | {"address_base": 1}, "address 0 does not exist"),
        (power(address=20001, **FLOAT) | {"address_base": 40001}, "does not suit"),
        (power(address=1, **FLOAT) | {"counter": COUNTER}, "overlaps signals.power"),
        (power(position=2, **FLOAT), "give address here"),
        (power(position=2, **FLOAT) | {"ring": RING}, "needs a counter"),
        (power(position=1, **FLOAT) | {"ring": RING, "counter": COUNTER}, "its own number"),
        (power(position=3, **FLOAT) | {"ring": RING, "counter": COUNTER}, "beyond ring.slot"),
        (
            power(position=2, **FLOAT) | {"ring": RING | {"slots": 8}, "counter": COUNTER},
            "raise slots or poll_hz",
        ),
        (power(position=0) | {"protocol": "text"}, r"needs a \[devices.line\]"),
        (power(position=2) | {"protocol": "text", "line": {"columns": 2}}, "must be 0 to 1"),
        (power(position=2, **FLOAT) | {"protocol": "binary", "frame": FRAME}, "must be 1 to 1"),
        (
            power(position=1, **FLOAT) | {"protocol": "binary", "frame": FRAME | {"start": "x"}},
            "hexadecimal",
        ),
    ],
)
def test_a_wrong_device_table_names_the_key_and_the_fix(settings, keys, message):
    with pytest.raises(msgspec.ValidationError, match=message):
        settings(**keys)


def test_tables_must_fit_together(settings):
    plc = settings(**power(address=20, **FLOAT))
    wind = {"signals": {"wind_speed": {"address": 0, **FLOAT}}, "name": "mast"}
    line = {"protocol": "modbus_rtu", "serial_port": "p"}
    for devices, handshake, message in [
        ([plc, plc], None, "two are named"),
        ([plc, settings(name="b", **power(address=0, **FLOAT))], None, "both .* give power"),
        ([settings(**line), settings(**line, **wind, baud=9600)], None, "the same baud"),
        ([settings(time_scale=10, **wind)], None, "needs a ring"),
        ([plc], PlcSettings(device="PLC", address=100), "'PLC' is not a Modbus device"),
        ([plc], PlcSettings(device="plc", address=0), "would overwrite signals.power"),
        ([plc], PlcSettings(device="plc", address=100, heartbeat_s=1), "one lost reply"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_wiring(devices, handshake)
        with pytest.raises(InputError, match=message):
            LiveSource(devices, handshake)


@pytest.mark.parametrize(
    ("base", "address", "place"),
    [
        (0, 10, ("holding", 10)),
        (1, 10, ("holding", 9)),
        (40001, 40010, ("holding", 9)),
        (40001, 30001, ("input", 0)),
        (40001, 465536, ("holding", 65535)),
        (40001, 10002, ("discrete", 1)),
        (40001, 3, ("coil", 2)),
    ],
)
def test_manuals_count_from_0_1_or_40001(settings, base, address, place):
    assert settings(address_base=base).locate(address, None) == place


def test_neighbouring_reads_merge_but_never_span_a_gap_unless_allowed(settings):
    signals = {f"s{at}": {"address": at, **FLOAT} for at in (4, 0, 2, 9)}
    signals["other"] = {"address": 6, "table": "input", **FLOAT}
    other = ("input", 6, 2)
    assert plan_reads(settings(signals=signals)) == [("holding", 0, 6), ("holding", 9, 2), other]
    assert plan_reads(settings(signals=signals, max_gap=3)) == [("holding", 0, 11), other]


def test_a_read_has_at_most_125_registers_and_cuts_no_value(settings):
    signals = {f"s{at}": {"address": at, **FLOAT} for at in range(0, 200, 2)}
    assert plan_reads(settings(signals=signals)) == [("holding", 0, 124), ("holding", 124, 76)]


def test_the_time_base_is_the_device_with_the_azimuth(settings):
    fast = settings(name="fast", rate_hz=200, signals={"rotor_speed": {"address": 0, **FLOAT}})
    encoder = settings(name="encoder", signals={"azimuth": {"address": 0, **FLOAT}})
    assert time_base_of([fast, encoder]) is encoder


def test_wire_time(settings):
    signals = {f"s{at}": {"address": at, **FLOAT} for at in range(0, 60, 2)}
    line = {"protocol": "modbus_rtu", "serial_port": "p", "signals": signals}
    slow = settings(baud=19200, parity="even", **line)
    assert exchange_s(slow, 120) == pytest.approx(140 * 11 / 19200)
    assert exchange_s(settings(**line), 120) == pytest.approx(136.5 * 10 / 115200 + 0.00175)
    assert line_shares([slow], None) == {"p": pytest.approx(4.01, abs=0.01)}


def test_the_examples_in_the_manual_load(tmp_path):
    manual = (Path(__file__).parents[3] / "docs" / "buses.md").read_text("utf-8")
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert len(examples) >= 4
    for text in examples:
        (tmp_path / "t.toml").write_text(text, "utf-8")
        assert len(load_config(tmp_path / "t.toml").devices) == len(tomllib.loads(text)["devices"])


def test_a_config_loads_no_bus_library():
    code = (
        "import sys, firmware_io.devices; print({'pymodbus', 'serial', 'asyncua'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
