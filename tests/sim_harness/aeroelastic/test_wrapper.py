"""The compiled wrapper, between a toy simulator in this process and a toy controller."""

import ctypes
import math
import shutil
import subprocess
import threading
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

from sim_harness.aeroelastic.link import Controller, SimulatorError, WrapperLink, wrapper_path
from sim_harness.aeroelastic.turbine import FreeRunning, WrappedTurbine
from sim_harness.cli import main
from sim_harness.plc import VirtualPlc
from sim_harness.turbine import GaugeFault, PitchMisalignment, Scenario, Sensors

# It notes what it was shown in records from 91, and asks for 0.2, 0.21 and 0.22 rad, or for 0.3.
CONTROLLER = """
#include <string.h>
void OWN(float *swap, int *fail, char *input, char *out_name, char *message) {
    swap[90] = swap[3], swap[91] = swap[32], swap[92] = swap[30], swap[93] = swap[41];
    swap[94] = swap[27], swap[95] = swap[49] == strlen(input) + 1 && strstr(input, "own gains");
    swap[41] = 0.2f, swap[42] = 0.21f, swap[43] = 0.22f, swap[44] = 0.3f;
    if (swap[1] > 100) *fail = -1, strcpy(message, "overspeed");
}
"""
IDEAL = Sensors(sets=("full", "status", "pitch_system"), noise=0)


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("no C compiler for the toy controller")
    folder = tmp_path_factory.mktemp("a folder with spaces")
    (folder / "own.c").write_text(CONTROLLER)
    subprocess.run(["cc", "-shared", "-fPIC", "own.c", "-o", "own.so"], cwd=folder, check=True)
    return Controller(folder / "own.so", folder / "own gains.txt", "OWN")


class Simulator:
    """Its blades follow their demands at once."""

    def __init__(self, parameters, step_s=0.04):
        self.swap = np.zeros(200, "f4")
        self.name, self.step_s = str(parameters).encode(), step_s
        self.swap[[2, 27, 48, 49, 60]] = step_s, 1, 500, len(self.name), 3
        self.swap[29:32] = 5e6
        self.calls, self.seen, self.message = 0, [], None

    def call(self):
        swap, fail, message = self.swap, ctypes.c_int(), ctypes.create_string_buffer(500)
        swap[[0, 1, 59]] = (
            bool(self.calls),
            self.calls * self.step_s,
            self.calls * self.step_s % math.tau,
        )
        swap[[3, 32, 33]] = swap[41:44]
        # The name is not terminated, as Fortran may leave it.
        ctypes.CDLL(str(wrapper_path())).DISCON(
            swap.ctypes, ctypes.byref(fail), self.name + b"junk", b"", message
        )
        self.calls += 1
        self.seen.append(swap.copy())
        self.message = message.value.decode() if fail.value < 0 else None
        return self.message is None

    def run(self):
        while self.call():
            pass


@contextmanager
def coupled(tmp_path, controller, scenario=None, **options):
    link, simulator = WrapperLink(), Simulator(tmp_path / "wrapper.in")
    link.write_parameters(tmp_path / "wrapper.in", controller)
    thread = threading.Thread(target=simulator.run, daemon=True)
    with closing(link):
        thread.start()
        yield WrappedTurbine(link, scenario or Scenario(sensors=IDEAL), **options), simulator
    thread.join(60)
    assert not thread.is_alive()


def test_offsets_reach_the_blades_and_the_sensors_but_not_the_controller(tmp_path, own):
    with coupled(tmp_path, own) as (turbine, simulator):
        turbine.set_trim((1.0, -1.0, 0.0))
        signals = turbine.advance(8.0)
    last, one = simulator.seen[-2], math.radians(1)
    assert last[41:44] == pytest.approx([0.2 + one, 0.21 - one, 0.22])
    assert last[90:96] == pytest.approx([0.2, 0.21, 5e6, 0.2, 1, 1])
    assert last[49] == len(simulator.name)
    assert signals["time"] == pytest.approx(np.arange(80) / 10)
    assert signals["azimuth"] == pytest.approx(signals["time"] % math.tau, abs=1e-5)
    assert signals["blade2_pitch"][-1] == pytest.approx(0.21 - one)
    assert signals["blade1_trim"][-1] == pytest.approx(one)
    assert simulator.message == "rotorwatch wrapper: the test bench has ended the run"


def test_a_collective_controller_is_told_so_and_drives_all_three_blades(tmp_path, own):
    collective = Controller(own.library, own.input, "OWN", collective=True)
    with coupled(tmp_path, collective) as (turbine, simulator):
        turbine.set_trim((0.0, 0.0, 1.0))
        turbine.advance(1.0)
    assert simulator.seen[-2][41:44] == pytest.approx([0.3, 0.3, 0.3 + math.radians(1)])
    assert simulator.seen[-2][[94, 27]].tolist() == [0, 1]


def test_faults_begin_on_time_after_the_run_in_and_stay_hidden(tmp_path, own):
    faults = (
        PitchMisalignment(offsets_deg=(0, 2, 0), start_s=1.0),
        GaugeFault(blade=2, gain=0.9, start_s=1.0),
    )
    with coupled(tmp_path, own, Scenario(faults=faults, sensors=IDEAL), run_in_s=3.0) as pair:
        turbine, simulator = pair
        signals = turbine.advance(2.0)
        assert (turbine.truth().spread_deg, turbine.worst_spread_deg) == (2, 2)
    assert simulator.seen[-2][[42, 91, 92]] == pytest.approx([0.21 + math.radians(2), 0.21, 4.5e6])
    assert signals["blade2_pitch"] == pytest.approx(0.21)
    assert signals["blade2_flap_moment"] == pytest.approx([5e6] * 10 + [4.5e6] * 10)
    assert signals["azimuth"][0] == pytest.approx(3.0)


def test_a_free_running_simulator_is_scanned_at_each_step_and_waits_for_its_reader(tmp_path, own):
    scenario = Scenario(sensors=IDEAL, trim_deg=(0.5, -0.5, 0.0))
    with coupled(tmp_path, own, scenario) as (turbine, simulator):
        plc = VirtualPlc(plant := FreeRunning(turbine))
        first = plc.advance(0.1)
        time.sleep(0.2)
        assert simulator.calls * simulator.step_s < 2.3
        plc.clear()
        trims, deadline = [first.signals["blade1_trim"]], time.monotonic() + 60
        while plc.time_s < 10 and time.monotonic() < deadline:
            trims.append(plc.advance(1.0).signals.get("blade1_trim", []))
        plant.stop()
    steps_deg = np.degrees(np.diff(np.concatenate(trims)))
    assert (steps_deg.sum(), steps_deg.min()) == pytest.approx((-0.5, -0.02))


def test_the_bench_learns_that_the_controller_has_stopped_the_simulator(tmp_path, own):
    with (
        coupled(tmp_path, own) as (turbine, simulator),
        pytest.raises(SimulatorError, match="ended"),
    ):
        turbine.advance(200.0)
    assert simulator.message == "overspeed"


def test_the_simulator_learns_that_the_bench_has_died(tmp_path, own):
    link, simulator = WrapperLink(), Simulator(tmp_path / "wrapper.in")
    link.write_parameters(tmp_path / "wrapper.in", own)
    (thread := threading.Thread(target=simulator.run, daemon=True)).start()
    link.receive()
    link._connection.close()
    thread.join(60)
    assert "the link to the test bench is lost" in simulator.message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"library": "absent.so"}, "cannot load the controller"),
        ({"procedure": "DISCON"}, "no procedure named DISCON"),
        ({27: 0}, "individual pitch control"),
        ({9: 1}, "not a rate"),
        ({60: 2}, "three blades"),
        ({49: 3}, "cannot read its parameter file"),
    ],
)
def test_a_wrong_set_up_stops_the_simulator_with_the_cause(tmp_path, own, change, words):
    simulator = Simulator(tmp_path / "wrapper.in")
    library = tmp_path / change["library"] if "library" in change else own.library
    with closing(WrapperLink()) as link:
        link.write_parameters(
            tmp_path / "wrapper.in", Controller(library, None, change.get("procedure", "OWN"))
        )
        for record, value in change.items():
            if isinstance(record, int):
                simulator.swap[record] = value
        assert not simulator.call()
    assert words in simulator.message


def test_serve_offers_a_users_own_simulator_over_modbus(tmp_path, monkeypatch, capsys, own):
    def start_when_told():
        while not (tmp_path / "rotorwatch_wrapper.in").exists():
            time.sleep(0.05)
        time.sleep(0.1)
        simulator.run()

    source = CONTROLLER.replace("OWN", "DISCON")
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "c.so"],
        input=source.encode(),
        check=True,
    )
    monkeypatch.chdir(tmp_path)
    simulator = Simulator(tmp_path / "rotorwatch_wrapper.in")
    (thread := threading.Thread(target=start_when_told, daemon=True)).start()
    flags = "--wrap c.so --port 0 --stop-after 2.5 --misalignment 1 0 0 --write-config site.toml"
    assert main(["serve", *flags.split()]) == 0
    thread.join(60)
    assert str(wrapper_path()) in capsys.readouterr().out
    assert "blade1_trim" in (tmp_path / "site.toml").read_text()
    assert simulator.seen[-2][41] == pytest.approx(0.2 + math.radians(1))
    assert "has ended the run" in simulator.message
