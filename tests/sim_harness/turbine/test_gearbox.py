import numpy as np
import pytest

from edge.config import Config, load_config
from edge.offline.analyze import analyze_blocks
from firmware_io.block import Block
from firmware_io.recordings import read_recordings
from sim_harness.cli import main
from sim_harness.turbine import Scenario, Wind
from sim_harness.turbine.gearbox import Gearbox
from sim_harness.turbine.gearbox_settings import (
    PAPER_SHARES,
    SENSORS,
    SHAFT_RATIOS,
    Defect,
    GearboxSettings,
    StiffnessLoss,
)
from sim_harness.turbine.gearbox_structure import find_modes
from sim_harness.vibration import bearing_table, burst_from, loaded_turbine


@pytest.fixture(scope="module")
def loads():
    return loaded_turbine(Scenario(seed=1, wind=Wind(speed=15))).advance(40)


def test_has_the_reference_gearboxs_ratio():
    assert SHAFT_RATIOS["high_speed"] == pytest.approx(96.354, abs=1e-3)


def test_a_soft_main_bearing_lets_the_rotor_bounce_on_it():
    modes = find_modes(StiffnessLoss(bearing="main_bearing"), scatter=0, seed=0)
    expected = np.sqrt(4.06e7 / 1.3e5) / (2 * np.pi)
    assert modes.hz[np.abs(modes.at["main_axial"]).argmax()] == pytest.approx(expected, rel=0.05)


def test_the_second_stage_meshes_at_its_tooth_rate(loads):
    steady = {**loads, "rotor_speed": np.full(len(loads["time"]), 1.2)}
    values = Gearbox(GearboxSettings(), 1).advance(steady)["intermediate_axial"]
    hz = np.fft.rfftfreq(len(values), 1 / 200)
    peak = (np.abs(np.fft.rfft(values)) * (hz > 30)).argmax()
    assert hz[peak] == pytest.approx(93 * 3.947 * 1.2 / (2 * np.pi), abs=0.05)


@pytest.mark.parametrize("bearing", PAPER_SHARES)
def test_a_loss_of_stiffness_shows_from_its_start(loads, bearing):
    weak = GearboxSettings(stiffness_loss=StiffnessLoss(bearing=bearing, start_s=20))
    runs = (Gearbox(settings, 1).advance(loads) for settings in (GearboxSettings(), weak))
    before, after = (np.array([run[name] for name in SENSORS]) for run in runs)
    assert after[:, :4000] == pytest.approx(before[:, :4000], abs=1e-9)
    assert ((after - before)[:, 5000:].std(axis=1) / before.std(axis=1)).max() > 0.3


def test_cutting_the_loads_up_changes_nothing(loads):
    settings = GearboxSettings(
        stiffness_loss=StiffnessLoss(bearing="planet_bearing", start_s=11),
        defect=Defect(part="inner_race", shaft="intermediate"),
    )
    whole, gearbox = Gearbox(settings, 2).advance(loads), Gearbox(settings, 2)
    cuts = [(0, 0), (0, 1), (1, 777), (777, 777), (777, None)]
    parts = [gearbox.advance({k: v[a:b] for k, v in loads.items()}) for a, b in cuts]
    for name, values in whole.items():
        np.testing.assert_allclose(
            np.concatenate([part[name] for part in parts]), values, atol=1e-7
        )


@pytest.mark.parametrize("part", [None, "inner_race", "outer_race"])
def test_the_envelope_names_a_spall_while_the_speed_varies(loads, part):
    swung = {**loads, "rotor_speed": 1.1 * (1 + 0.1 * np.sin(loads["time"] * np.pi / 2))}
    burst = burst_from(swung, GearboxSettings(defect=part and Defect(part=part)), 3, seconds=4)
    config = Config(bearings=(bearing_table("high_speed"),))
    finding = analyze_blocks([Block(np.empty(0), {}, bursts=(burst,))], config).bearing
    assert (finding.state, finding.fault) == ("fault" if part else "ok", part)


def test_the_command_writes_recordings_and_their_config(tmp_path):
    options = ["--fault", "outer_race", "--wind", "14", "--count", "1", "--seconds", "3"]
    assert main(["gearbox", "--out", str(tmp_path), *options]) == 0
    blocks = read_recordings(tmp_path / "outer_race", extra=["high_speed_radial"])
    finding = analyze_blocks(blocks, load_config(tmp_path / "gearbox.toml")).bearing
    assert (finding.component, finding.fault) == ("high_speed", "outer_race")
