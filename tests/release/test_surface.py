"""A program that was written against the release keeps working. Adding is always allowed."""

import json
import math
import struct
import time

import numpy as np
import pytest

import edge.findings
import rotorwatch
from edge.pipeline import Pipeline
from sim_harness.source import simulated_blocks, turbine_config
from sim_harness.study import Study
from sim_harness.turbine import Scenario
from tests.release import surface
from tests.release.surface import FIRST_RELEASE, Service, modbus, run

PROMISED = json.loads((FIRST_RELEASE / "surface.json").read_text("utf-8"))
REGISTERS = json.loads((FIRST_RELEASE / "registers.json").read_text("utf-8"))


def assert_kept(seen):
    gone = [f"{part}: {line}" for part in seen for line in PROMISED[part] if line not in seen[part]]
    assert not gone, "the release offered these, so keep them:\n" + "\n".join(gone)


def test_commands_flags_config_keys_and_python_names():
    assert_kept(surface.of_code((FIRST_RELEASE / "python_names.txt").read_text("utf-8").split()))


def test_json_keys_and_csv_columns(files):
    assert_kept(surface.of_desk(files))


def test_status_routes_and_metrics(files):
    assert_kept(surface.of_service(files))


def expected_register(name, status, scada):
    owner, _, key = name.rpartition(".")
    key, _, blade = key.rstrip("]").partition("[")
    if not owner:
        trim = status["trim"]
        if key in ("mode", "phase"):
            return scada[f"{key}s"].index((status | trim["progress"])[key]) + 1
        verdicts = [expected_register(f"{k}.verdict", status, scada) for k in scada["kinds"]]
        bits = {"alarms": (4,), "faults": (2, 3, 4), "unknowns": (0,)}
        if key in bits:
            return sum(1 << bit for bit, verdict in enumerate(verdicts) if verdict in bits[key])
        return {"version": 1, "worst_verdict": max(verdicts), "flags": 0b10}.get(key, math.nan)
    finding = next(each for each in status["findings"] if each["kind"] == owner)
    if key == "verdict":
        levels = {"note": 2, None: 3, "alarm": 4}
        return {"unknown": 0, "ok": 1, "fault": levels[finding["level"]]}[finding["state"]]
    value = finding.get(key)
    if key in ("blade", "fault"):
        return scada["faults"].index(value) + 1 if isinstance(value, str) else value or 0
    return math.nan if value is None else value[int(blade) - 1] if blade else value


@pytest.mark.parametrize("store", ["faults", "halted"])
def test_scada_registers(files, dead_port, store):
    scada = REGISTERS["scada"]
    with Service(files / f"{store}.toml", dead_port) as service:
        status = service.status()
        half = scada["count"] // 2
        data = b"".join(modbus(service.scada_port, 4, start, half) for start in (0, half))
    found = {
        name: struct.unpack_from({"uint16": ">H", "float32": ">f"}[kind], data, 2 * address)[0]
        for name, (address, kind) in scada["registers"].items()
    }
    assert found.pop("alive") > 0
    expected = {name: expected_register(name, status, scada) for name in found}
    assert found == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_the_plc_handshake():
    def command(plc, name):
        frame = bytes.fromhex(REGISTERS["handshake"][name])
        modbus(plc.port, 16, 20, 7, data=frame)
        deadline = time.monotonic() + surface.PATIENCE_S
        while (data := modbus(plc.port, 3, 0, 17))[8:12] != frame[8:12]:
            assert time.monotonic() < deadline
            time.sleep(0.02)
        mark, version, _, flags, _, refusal, *offsets = struct.unpack_from(">4HIH6h", data)
        assert (mark, version) == (0x5257, 1)
        return flags, refusal, offsets

    with surface.misaligned_site() as plc:
        assert command(plc, "trial") == (0b11, 0, [0, 0, 0, 500, -250, -250])
        assert command(plc, "commit") == (0b01, 0, [500, -250, -250, 0, 0, 0])
        assert command(plc, "trial_too_large") == (0b01, 3, [500, -250, -250, 0, 0, 0])


def example(name, **given):
    """Runs a piece of code from the release's manual, and gives its variables."""
    exec((FIRST_RELEASE / "manual" / f"{name}.txt").read_text("utf-8"), given)
    return given


def test_the_manuals_api_example(files, monkeypatch):
    monkeypatch.chdir(files)
    words = ("--misalignment", 0, 1, 0, "--wind", 16, "--sensors", "shaft", "--out", "recordings")
    run("rotorwatch-sim", "record", *words)
    (files / "turbine.toml").write_bytes((files / "halted.toml").read_bytes())
    pitch = example("api")["pitch"]
    assert (pitch.state, pitch.blade) == ("fault", 2)
    assert pitch.spread_deg == pytest.approx(1, abs=0.25)


def test_the_manuals_harness_examples():
    assert example("turbine")["turbine"].truth().spread_deg < 0.05
    assert len(example("site")["block"].time) > 0
    assert example("campaign")["run"](Study("power", scale=0.01, jobs=1)).title == "Power"


def test_the_manuals_kernel_examples():
    residuals = np.concatenate((np.zeros(100), np.full(100, 3.0)))
    assert example("glrt", residuals=residuals)["size"] == pytest.approx(3)
    one, x = np.ones((1, 1)), np.zeros(1)
    outputs = {"residuals": np.empty((1, 1)), "expected": np.empty((1, 1))}
    example("kalman", x=x, P=one.copy(), F=one, Q=0 * one, H=one, r=one[0], z=2 * one, **outputs)
    assert (x[0], outputs["residuals"][0, 0], outputs["expected"][0, 0]) == (1, 2, 2)


def test_the_manuals_monitor(monkeypatch):
    kind = example("finding", Finding=edge.findings.Finding)["Overspeed"]
    monkeypatch.setattr(edge.findings, "Overspeed", kind, raising=False)
    config, calibration = turbine_config(Scenario()), rotorwatch.Calibration()
    monitor = example("monitor")["OverspeedMonitor"](config, calibration)
    outcome = Pipeline(config, calibration).step(next(iter(simulated_blocks(Scenario(), 60))))
    (finding,) = monitor.update(outcome.block, outcome.state)
    assert (finding.kind, finding.state) == ("overspeed", "ok")
    assert 6 < finding.peak_rpm < 14
