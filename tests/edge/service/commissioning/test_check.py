"""`check` against a virtual PLC, with one mistake at a time in the config."""

import itertools
import json
import math
import socket
import tomllib

import msgspec
import numpy as np
import pytest

from edge.cli import main
from edge.config import Config
from edge.config.turbine import Conventions
from edge.service.commissioning import survey
from edge.service.commissioning.plausibility import decoding_hints
from edge.service.commissioning.signal_hints import signal_hints
from firmware_io.block import Block
from firmware_io.codec import encode
from firmware_io.devices import DeviceSettings
from firmware_io.modbus.feeds import modbus_reader
from firmware_io.modbus.master import Master
from sim_harness.serving import Site
from sim_harness.source import turbine_config
from sim_harness.toml_writer import changed_keys, toml_text
from sim_harness.turbine import Scenario, Sensors, Turbine, Wind

SCENARIO = Scenario(sensors=Sensors(sets=("full", "status"), rate_hz=50))


def hints_with(change, **options):
    with Site(Turbine(SCENARIO), timeout_s=1.25, **options) as site:
        tables = tomllib.loads(site.config_text())
        change(tables["devices"][0], tables)
        tables["devices"][0]["stale_s"] = 20 if options.get("time_scale") else 1
        found = survey(msgspec.convert(tables, Config), 1.0)
    assert site.plc.write_requests == 0
    return "\n".join(found.hints)


def test_a_right_config_shows_live_values_and_no_hint(tmp_path, capsys):
    with Site(Turbine(SCENARIO), time_scale=100) as site:
        path = tmp_path / "t.toml"
        path.write_text(toml_text(changed_keys(turbine_config(SCENARIO))) + site.config_text())
        assert main(["check", "--config", str(path), "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert main(["check", "--config", str(path)]) == 0
    assert site.plc.write_requests == 0
    assert [hint for hint in found["hints"] if "failed request" not in hint] == []
    speed = next(reading for reading in found["readings"] if reading["signal"] == "rotor_speed")
    assert (speed["last"], speed["missing"]) == (pytest.approx(1.27, rel=0.15), 0)
    assert "Handshake: enable switch on" in capsys.readouterr().out


@pytest.mark.parametrize("polled", [False, True])
def test_a_wrong_byte_order(polled):
    hints = hints_with(
        lambda plc, _: plc.update(byte_order="ABCD"), byte_order="CDAB", polled=polled
    )
    assert 'plc: the values make sense with byte_order = "CDAB"' in hints


def test_a_manual_that_counts_from_one():
    def count_from_one(plc, _):
        for field in (*plc["signals"].values(), plc["counter"]):
            field["address"] += 1

    assert "make sense with address_base = 1\n" in hints_with(count_from_one, polled=True) + "\n"


def test_the_wrong_table_and_a_wrong_handshake_address():
    def misplace(plc, tables):
        plc["ring"]["table"] = plc["counter"]["table"] = "holding"
        plc["counter"]["address"], tables["plc"]["address"] = 0, 3

    hints = hints_with(misplace)
    assert 'make sense with table = "input"' in hints
    assert "check plc.address" in hints


def test_a_dead_device_and_a_line_too_slow_for_its_map(tmp_path):
    signals = {f"s{at}": {"address": at, "type": "float32"} for at in range(0, 60, 2)}
    line = {"protocol": "modbus_rtu", "serial_port": str(tmp_path / "none"), "baud": 19200}
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        tcp = {"protocol": "modbus_tcp", "host": "127.0.0.1", "port": closed.getsockname()[1]}
        devices = [
            {"name": "a", "rate_hz": 50, "signals": signals, **line},
            {"name": "b", "rate_hz": 1, "signals": {"iced": {"address": 0, "bit": 0}}, **tcp},
        ]
        hints = "\n".join(survey(msgspec.convert({"devices": devices}, Config), 0.1).hints)
    for part in ("cannot be polled at these rates: the map needs 365%", "no such port", "refused"):
        assert part in hints


def test_bad_input_is_one_line(tmp_path, capsys):
    (tmp_path / "t.toml").write_text("")
    assert main(["check", "--config", str(tmp_path / "t.toml")]) == 2
    assert "no [[devices]]" in capsys.readouterr().err


@pytest.fixture(scope="module")
def signals():
    return Turbine(SCENARIO).advance(10)


def hints_of(signals, config):
    block = Block(signals["time"], {name: x for name, x in signals.items() if name != "time"})
    return list(signal_hints([block], block.signals, config))


def decoded(name, data, **keys):
    table = {"name": "plc", "protocol": "modbus_tcp", "host": "127.0.0.1", "rate_hz": 50}
    table["signals"] = {name: {"address": 0, **keys}}
    reader = modbus_reader(Master(msgspec.convert(table, DeviceSettings)))  # never polled
    reader.recent.append(data)
    return "\n".join(decoding_hints(reader))


@pytest.mark.parametrize("name", ["azimuth", "power", "fore_aft_acceleration"])
def test_each_wrong_order_of_a_float_is_put_right(signals, name):
    for true, configured in itertools.product(["ABCD", "CDAB", "BADC", "DCBA"], repeat=2):
        data = encode(signals[name], "float32", true)
        hint = decoded(name, data, type="float32", byte_order=configured)
        assert f'byte_order = "{true}"' in hint if true != configured else not hint


def test_swapped_bytes_of_an_integer_show_in_its_roughness(signals):
    counts = np.round(signals["fore_aft_acceleration"] / 3e-4)
    keys = {"type": "int16", "scale": 3e-4}
    assert not decoded("fore_aft_acceleration", encode(counts, "int16"), **keys)
    assert "BADC" in decoded("fore_aft_acceleration", encode(counts, "int16", "BADC"), **keys)


@pytest.mark.parametrize(
    ("name", "factor", "unit"),
    [("azimuth", 180 / math.pi, "deg"), ("blade1_pitch", 180 / math.pi, "deg"),
     ("rotor_speed", 30 / math.pi, "rpm")],
)  # fmt: skip
def test_a_forgotten_unit(signals, name, factor, unit):
    data = encode(signals[name] * factor, "float32")
    assert f'try unit = "{unit}"' in decoded(name, data, type="float32")


@pytest.mark.parametrize(
    ("name", "factor", "hint"),
    [
        ("azimuth", -1, 'azimuth_direction = "falling"'),
        ("rotor_speed", -1, "negative scale"),
        ("rotor_speed", math.pi / 30, "mixes up rpm and rad/s"),
        ("generator_speed", 30 / math.pi, "mixes up rpm and rad/s"),
        ("power", 1e-3, "kilo and plain"),
        ("generator_torque", 1e-3, "kilo and plain"),
        ("blade2_flap_moment", 1e-3, "kilo and plain"),
        ("side_side_acceleration", 0, "reads 0"),
    ],
)
def test_signals_that_disagree(signals, name, factor, hint):
    changed = signals | {name: signals[name] * factor}
    assert hint in "\n".join(hints_of(changed, turbine_config(SCENARIO)))


@pytest.mark.parametrize(("order", "other"), [("ahead", "behind"), ("behind", "ahead")])
@pytest.mark.parametrize("wind", [5, 11, 22])
def test_gravity_shows_the_order_of_the_blades(order, other, wind):
    scenario = msgspec.structs.replace(SCENARIO, blade2=order, wind=Wind(speed=wind))
    signals, config = Turbine(scenario).advance(10), turbine_config(scenario)
    assert list(hints_of(signals, config)) == []
    (hint,) = hints_of(signals, Config(conventions=Conventions(blade2=other)))
    assert f'conventions.blade2 = "{order}"' in hint
    turned = Config(conventions=Conventions(blade2=order, blade1_up_deg=120))
    assert "blade1_up_deg" in "".join(hints_of(signals, turned))
