"""The OPC UA source against the harness's server, encrypted and with a password."""

import json
import sys
import tomllib
from pathlib import Path

import msgspec
import numpy as np
import pytest

from edge.cli import main
from firmware_io.commands import LinkError
from firmware_io.devices import DeviceSettings
from firmware_io.errors import InputError
from firmware_io.live import LiveSource
from firmware_io.ports import THIS_MACHINE
from sim_harness.plc import VirtualPlc
from sim_harness.serving import Site
from sim_harness.toml_writer import toml_text
from sim_harness.turbine import Scenario, Turbine

ua = pytest.importorskip("asyncua").ua

from firmware_io.opcua import session  # noqa: E402
from firmware_io.opcua.feeds import connect  # noqa: E402
from firmware_io.opcua.readers import ArrayRingReader  # noqa: E402
from sim_harness.serving.opcua import NAMESPACE  # noqa: E402

URL = {"protocol": "opcua", "host": None, "url": "opc.tcp://127.0.0.1:4840"}
COUNTER = {"node": "ns=2;s=Ring.Counter", "type": "uint32"}


@pytest.fixture(scope="module")
def site():
    with Site(Turbine(Scenario()), opcua="subscription", opcua_secure=True, timeout_s=1.25) as site:
        yield site
    assert site.plc.write_requests == 0


@pytest.fixture
def table(site):
    return tomllib.loads(site.config_text())["devices"][0] | {"timeout_s": 10.0}


def device_of(table):
    return msgspec.convert(table, DeviceSettings, dec_hook=lambda _, text: Path(text))


def as_ring(site, table):
    mapped = site.layout.plc_table(polled=False)
    shape = {key: mapped["ring"][key] for key in ("slots", "slot_registers")}
    ring = {"node": f"nsu={NAMESPACE};s=Ring.Slots"} | shape
    return table | {"counter": COUNTER, "ring": ring, "signals": mapped["signals"]}


@pytest.mark.parametrize("ring", [False, True], ids=["subscription", "ring"])
def test_the_turbines_own_samples_come_before_and_after_a_restart(site, table, eventually, ring):
    names, found = ("azimuth", "side_side_acceleration"), []

    def has_delivered(count):
        if len(block := source.read(0.2)):
            found.extend(np.stack([block.signals[name] for name in names], axis=1))
        return len(found) > count and np.isfinite(found[-8:]).all()

    with LiveSource([device_of(as_ring(site, table) if ring else table)]) as source:
        eventually(lambda: has_delivered(8))
        site.inject("unplug", 0.3)
        eventually(lambda: source.health()[0].errors)
        before = len(found)
        eventually(lambda: has_delivered(before + 20))
    truth = VirtualPlc(Turbine(Scenario())).advance(site.plc.time_s + 1).signals
    rows = np.stack([truth[name].astype(np.float32) for name in names], axis=1)
    found = np.array(found)[np.isfinite(found).all(axis=1)]
    misses = np.abs(found[:, None] - rows).max(axis=2).min(axis=1)
    assert (misses < 1e-3).mean() > 0.9  # the rest lie between samples, at the break


def run_check(table, tmp_path, capsys, *flags):
    (tmp_path / "t.toml").write_text(toml_text({"devices": [table]}), "utf-8")
    assert main(["check", "--config", str(tmp_path / "t.toml"), "--json", *flags]) == 0
    return json.loads(capsys.readouterr().out)


def test_check_browses_and_names_the_node_that_was_meant(table, tmp_path, capsys):
    table["signals"]["power"]["node"] = "ns=2;s=Turbine.Power"
    table["signals"]["wind_speed"]["node"] = "ns=2;s=Ring.Slots"
    found = run_check(table, tmp_path, capsys, "--seconds", "2")
    hints = "\n".join(found["hints"])
    assert 'signals.power: the server shows no node ns=2;s=Turbine.Power; did you mean "ns' in hints
    assert "wind_speed: it holds an array" in hints
    speed = next(each for each in found["readings"] if each["signal"] == "rotor_speed")
    assert speed["last"] == pytest.approx(1.27, rel=0.2)
    listed = run_check(table | {"signals": {}}, tmp_path, capsys, "--browse")["variables"]
    assert ("Turbine/power", "ns=2;s=Turbine.power") in [
        (each["path"], each["node"]) for each in listed["controller"]
    ]


def browsed(table, **security):
    options = {key: value for key, value in (table["opcua"] | security).items() if value}
    connection = connect([device_of(table | {"opcua": options})], THIS_MACHINE)
    try:
        return connection.browse()
    finally:
        connection.close()


def test_a_password_may_come_from_the_environment_or_a_windows_file(table, monkeypatch, tmp_path):
    password = Path(table["opcua"]["password_file"]).read_text().strip()
    monkeypatch.setenv("PLC_PASSWORD", password)
    assert browsed(table, password_file=None, password_env="PLC_PASSWORD", security="sign")
    (tmp_path / "password").write_text(password + "\r\n", "utf-16")
    assert browsed(table, password_file=str(tmp_path / "password"))
    monkeypatch.setenv("PLC_PASSWORD", "not-the-secret")
    with pytest.raises(LinkError, match=r"check opcua\.user") as caught:
        browsed(table, password_file=None, password_env="PLC_PASSWORD")
    assert "secret" not in str(caught.value)


def test_a_server_with_another_certificate_is_not_read(table):
    table["timeout_s"] = 0.5
    with pytest.raises(LinkError, match=r"opcua\.server_certificate"):
        browsed(table, server_certificate=table["opcua"]["certificate"])


def test_wrong_files_are_errors_of_the_config(table):
    files = table["opcua"]
    for change, message in [
        ({"certificate": "/nowhere.der"}, "cannot read /nowhere.der"),
        ({"private_key": files["certificate"]}, "is not a private key"),
        ({"certificate": files["server_certificate"]}, "is not the key of"),
        ({"password_file": None, "password_env": "NOT_SET_HERE"}, "not in the environment"),
    ]:
        with pytest.raises(InputError, match=message):
            browsed(table, **change)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": None, "host": "127.0.0.1"}, "needs url"),
        ({"url": "opc.tcp://me:pw@127.0.0.1:4840"}, "password does not belong here"),
        ({"opcua": {"user": "me", "password": "pw"}}, "unknown field `password`"),
        ({"opcua": {"user": "me"}}, "password_file or password_env"),
        ({"opcua": {"security": "sign"}}, "certificate is missing"),
        ({"signals": {"power": {"node": "Power"}}}, "must be a node id"),
        ({"signals": {"power": {"address": 3}}}, "give node here"),
        ({"protocol": "modbus_tcp", "url": None, "host": "h", "opcua": {}}, "opcua is only for"),
    ],
)
def test_a_wrong_table_names_the_key(settings, keys, message):
    with pytest.raises(msgspec.ValidationError, match=message):
        settings(**URL | keys)


def test_the_handshake_cannot_be_on_opc_ua(site):
    plc = msgspec.structs.replace(site.plc_settings, device="controller")
    with pytest.raises(InputError, match="is not a Modbus device"):
        LiveSource(site.devices, plc, writable=True)


def test_without_asyncua_one_line_says_what_to_install(settings, monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    with pytest.raises(InputError, match=r"pip install 'rotorwatch\[opcua\]'"):
        LiveSource([settings(**URL, signals={"power": {"node": "i=5"}})])


@pytest.mark.parametrize(
    ("code", "number"), [(0, 4.0), (0x00960000, 4.0), (0x40900000, np.nan), (0x808C0000, np.nan)]
)
def test_only_a_good_status_gives_a_number(code, number):
    value, problem = session._number(ua.DataValue(ua.Variant(4), ua.StatusCode(code)))
    np.testing.assert_equal((value, problem is None), (number, number == 4))


def test_a_ring_may_hold_one_value_an_element(settings):
    class Server:
        slots = np.array([[n, n / 2, n % 4] for n in range(64)], float).ravel().tolist()

        def read_number(self, node):
            return 20.0

        def read_array(self, node, start, count, length):
            return self.slots[start : start + count]

    signals = {"power": {"position": 1, "unit": "kW"}, "iced": {"position": 2, "bit": 1}}
    ring = {"node": "ns=2;i=7", "slots": 64, "slot_registers": 3}
    device = settings(**URL, counter=COUNTER, ring=ring, signals=signals)
    reader = ArrayRingReader(device, Server(), THIS_MACHINE.now)
    reader.poll()
    assert reader.collect().values.tolist() == [[500.0 * n for n in range(20)], [0, 0, 1, 1] * 5]
