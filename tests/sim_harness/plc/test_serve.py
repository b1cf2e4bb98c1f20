"""The `serve` command, as a process."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from edge.cli import main as rotorwatch
from edge.config import load_config
from firmware_io.live import LiveSource
from sim_harness.cli import main


@contextmanager
def serving(config, *options):
    command = [sys.executable, "-c", "import sys, sim_harness.cli as c; sys.exit(c.main())"]
    command += ["serve", "--port", "0", "--write-config", config, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any("Ctrl-C" in line for line in iter(process.stdout.readline, ""))
            yield process
        finally:
            process.kill()


def test_check_accepts_the_config_that_serve_writes(tmp_path, capsys):
    path = str(tmp_path / "t.toml")
    options = ["--protocol", "rtu", "--accelerometer", "--time-scale", "50", "--switch-off"]
    with serving(
        path, *options, "--misalignment", "1", "0", "0", "--wire-fault", "busy@1"
    ) as serve:
        assert rotorwatch(["check", "--config", path, "--json"]) == 0
        serve.send_signal(signal.SIGTERM)
        output = serve.stdout.read()
        assert serve.wait() == 0
    found = json.loads(capsys.readouterr().out)
    assert [device["name"] for device in found["devices"]] == ["plc", "accelerometer"]
    assert found["plc"]["enabled"] is False
    for part in ("wire fault: busy", "0 write request(s)", "spread is 1.00°"):
        assert part in output


def test_a_recording_is_served_to_its_end_with_its_own_config(tmp_path):
    rows = "".join(f"{n / 20},{n}\n" for n in range(500))
    (tmp_path / "r.csv").write_text("time [s],P [kW]\n" + rows)
    (tmp_path / "in.toml").write_text('[conventions]\nblade2 = "behind"\n[signals]\npower = "P"\n')
    options = ["--recording", tmp_path / "r.csv", "--config", tmp_path / "in.toml"]
    with serving(tmp_path / "t.toml", *options, "--time-scale", "500") as serve:
        config, power = load_config(tmp_path / "t.toml"), []
        with LiveSource(config.devices) as source:
            while serve.poll() is None:
                power += list(source.read(5, 0.05).signals.get("power", ()))
            power += list(source.read(5, 0).signals["power"])
    assert (serve.returncode, config.conventions.blade2) == (0, "behind")
    np.testing.assert_array_equal(power, 1000 * np.arange(500))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--write-config", "mine.toml"], "did not write it"),
        (["--recording", "none.csv"], "none.csv"),
        (["--serial-port", "no-such-port"], "cannot open no-such-port"),
        (["--polled", "--time-scale", "10"], "needs the ring buffer"),
        (["--port", "70000"], "cannot listen"),
    ],
)
def test_bad_input_is_one_line(tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    (tmp_path / "mine.toml").write_text("[turbine]\n")
    assert main(["serve", "--port", "0", "--stop-after", "0.01", *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert (tmp_path / "mine.toml").read_text() == "[turbine]\n"
