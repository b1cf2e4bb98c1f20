"""`rotorwatch run` as a process, operated from the command line."""

import json
import os
import socket
import stat
import subprocess

import pytest
from msgspec.structs import replace

from edge.cli import main
from edge.config.scada import ScadaSettings
from sim_harness.deployment import ROTORWATCH, Deployment
from sim_harness.live_trials import deployed, misaligned
from sim_harness.loop import trimming
from sim_harness.plc import PlcLimits
from sim_harness.serving import Site
from sim_harness.source import turbine_config
from sim_harness.turbine import Turbine

CONFIG = turbine_config(misaligned(2))
PATIENT = replace(CONFIG, limits=replace(CONFIG.limits, max_data_age_s=60.0))  # a busy machine


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def test_an_operator_approves_reverts_and_stops_it(capsys, tmp_path, monkeypatch):
    systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    systemd.bind(f"\0test-{os.getpid()}")
    monkeypatch.setenv("NOTIFY_SOCKET", f"@test-{os.getpid()}")
    limits = PlcLimits(heartbeat_s=60.0)
    with systemd, deployed(2, "advise", PATIENT, limits=limits) as (site, service):

        def rotorwatch(*words, status=0):
            assert main([*words, "--config", str(service.config_path)]) == status
            return "".join(capsys.readouterr())

        def approve_next():
            step = service.wait_for(lambda status: status.trim.pending).trim.pending
            assert f"approved step {step.number}" in rotorwatch("approve", str(step.number))
            service.wait_for(lambda status: status.trim.heartbeat)

        service.wait_for(lambda status: status.trim.pending)
        assert systemd.recv(999) == b"READY=1"
        assert systemd.recv(999).startswith(b"WATCHDOG=1\nSTATUS=advise")
        assert stat.S_IMODE((service.store / "control.sock").stat().st_mode) == 0o600
        assert "waiting for `rotorwatch approve" in rotorwatch("status")
        assert "not 99" in rotorwatch("approve", "99", status=2)
        assert site.plc.write_requests == 0

        approve_next()
        assert "going back" in rotorwatch("revert", "--reason", "=1+1\n<3>forged")
        shown = json.loads(rotorwatch("status", "--json"))
        assert (shown["format"], len(shown["findings"])) == (1, 7)
        assert (shown["trim"]["plc"]["trial_deg"], shown["trim"]["heartbeat"]) == (None, False)
        assert "'=1+1" in rotorwatch("export", "audit")
        rotorwatch("revert", "--resume")
        approve_next()

        elsewhere = tmp_path / "other.toml"
        elsewhere.write_text(service.config_path.read_text())
        for path, said in ((service.config_path, "already running"), (elsewhere, "commands")):
            second = subprocess.run([*ROTORWATCH, "run", "--config", path], capture_output=True)
            assert (second.returncode, said in second.stderr.decode()) == (2, True)

        assert service.stop() == 0
        assert [command.kind for command in site.plc.applied][-2:] == ["trial", "revert"]
        assert "\n<3>" not in service.log_path.read_text()
        assert "no service is running" in rotorwatch("status", status=2)
        assert "SIGTERM" in rotorwatch("export", "audit")


def test_it_starts_while_the_plc_is_down_and_observes_without_a_write(tmp_path):
    site = Site(Turbine(misaligned(2)), time_scale=1000.0, port=free_port())
    scada = ScadaSettings(port=free_port())
    deep = tmp_path / ("a long name " * 10).strip()  # too long for a socket's address
    deep.mkdir()
    with Deployment(site, replace(trimming(CONFIG, "observe"), scada=scada), deep) as service:
        status = service.wait_for(lambda s: s.devices and s.devices[0].state == "down")
        assert not status.data_fresh
        socket.create_connection(("127.0.0.1", scada.port)).close()
        with site:
            status = service.wait_for(lambda status: status.minutes > 15)
            assert service.stop() == 0
    assert status.findings_by_kind.rotor_imbalance.state == "fault"
    assert site.plc.write_requests == 0


DEVICE = """
[[devices]]
name = "plc"
protocol = "modbus_tcp"
host = "127.0.0.1"
port = {port}
rate_hz = 10
signals = {{rotor_speed = {{address = 100, type = "float32"}}}}
"""
PLC = '[plc]\ndevice = "plc"\naddress = 0\n'


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ('[service]\nmode = "auto"', "[plc]"),
        ('[service]\nmode = "automatic"', "service.mode"),
        (f'[service]\nmode = "auto"\nstep_s = 2\n{PLC}', "service.step_s"),
        ('[service]\ncalibration = "lost.json"', "lost.json"),
        ('[service]\noperators = "no such group"', "service.operators"),
        ('[limits]\nunmeasured = ["fresh"]', "unmeasured"),
        ("[limits]\nmax_step_deg = nan", "max_step_deg"),
        ("[limits]\nmax_ofset_deg = 1", "max_ofset_deg"),
    ],
)
def test_a_config_error_is_one_line_before_any_port_or_file_is_opened(
    tables, said, tmp_path, capsys
):
    path = tmp_path / "t.toml"
    with socket.create_server(("127.0.0.1", 0)) as plc:
        path.write_text(tables + DEVICE.format(port=plc.getsockname()[1]))
        assert main(["run", "--config", str(path)]) == 2
        plc.setblocking(False)
        with pytest.raises(BlockingIOError):
            plc.accept()
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line
    assert "t.toml" in line
    assert list(tmp_path.iterdir()) == [path]
