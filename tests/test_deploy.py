import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from msgspec.structs import replace

from edge.config import load_config
from edge.service.runner import Runner
from edge.trim.gate import check_turbine
from edge.trim.readings import Meter

DEPLOY = Path(__file__).parents[1] / "deploy"


@pytest.mark.parametrize("name", ["observe", "advise"])
def test_an_example_passes_the_checks_of_the_service(name, tmp_path):
    config = load_config(DEPLOY / f"{name}.toml")
    assert (config.service.mode, config.store.folder.name) == (name, name)
    Runner(replace(config, service=replace(config.service, operators=None)), tmp_path)  # no port


@pytest.mark.parametrize("name", ["observe", "advise"])
def test_an_example_maps_every_signal_that_the_gate_needs(name):
    config = load_config(DEPLOY / f"{name}.toml")
    signals = [signal for device in config.devices for signal in device.signals]
    readings = Meter(config.turbine.tower_frequency_hz, signals).read(0.0, {})
    lacking = [each for each in check_turbine(readings, config.limits) if "supply" in each.reason]
    assert (lacking, config.limits.unmeasured) == ([], ())


def test_the_unit_may_take_port_502_and_loads_the_drivers_that_it_allows():
    lines = (DEPLOY / "rotorwatch@.service").read_text().splitlines()

    def words(key):
        return {w for line in lines if line.startswith(key) for w in line[len(key) :].split()}

    only = {"CAP_NET_BIND_SERVICE"}
    assert (words("AmbientCapabilities="), words("CapabilityBoundingSet=")) == (only, only)
    drivers = {"char-ttyUSB": "usbserial", "char-ttyACM": "cdc_acm"}
    for kind in words("DeviceAllow=") - {"rw", "char-ttyS"}:
        assert f"modprobe@{drivers[kind]}.service" in words("Wants=") & words("After=")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "rotorwatch@t01.service"
    text = (DEPLOY / "rotorwatch@.service").read_text()
    unit.write_text(text.replace("/opt/rotorwatch/bin/rotorwatch", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert "rotorwatch@" not in done.stderr
