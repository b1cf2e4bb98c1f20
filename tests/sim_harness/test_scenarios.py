import numpy as np
import pytest

from firmware_io.errors import InputError
from sim_harness.scenarios import SCENARIOS, load_scenario
from sim_harness.source import simulated_blocks, turbine_config
from sim_harness.turbine import DESIGNS, GaugeFault, Scenario, Sensors, Turbine, Wind
from sim_harness.wind_series import SERIES


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "s.toml"
    path.write_text(text, encoding)
    return load_scenario(path)


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_named_scenario_produces(name):
    assert Turbine(load_scenario(name)).advance(5)["power"].min() > 1e5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_the_scenario(tmp_path, encoding):
    text = """
        seed = 4
        wind.speed = 9
        sensors = {sets = ["full"], rate_hz = 20}
        [[faults]]
        kind = "gauge"
        blade = 2
        gain = 0.95
    """
    assert load(tmp_path, text, encoding) == Scenario(
        seed=4,
        wind=Wind(speed=9),
        sensors=Sensors(sets=("full",), rate_hz=20),
        faults=(GaugeFault(blade=2, gain=0.95),),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[wind]\nsped = 9", "line 2: wind.sped: no such key; did you mean speed?"),
        ("[wind]\nturbulence = 12", "line 2: wind.turbulence: must be from 0 to 0.5, not 12"),
        ("[wind]\nspeed = nan", "line 2: wind.speed: must be from 0 to 45, not nan"),
        ('[wind]\nspeed = "9"', "line 2: wind.speed: expected float, got str"),
        ('model = "3MW"', "line 1: model: must be one of 2.3MW, 5MW"),
        ("format = 2", "line 1: format: must be one of 1"),
        ('[[faults]]\nkind = "ice"', "line 2: faults[1].kind: must be one of pitch_misalignment,"),
        ("[[events]]\nstart_s = 1", "line 1: events[1].kind: must be one of stop, curtailment"),
        ('[[faults]]\nkind = "gauge"', "line 1: faults[1].blade: missing"),
        ('[[faults]]\nkind = "gauge"\nblade = 0', "line 3: faults[1].blade: must be from 1 to 3"),
        ('[[events]]\nkind = "stop"\nstart_s = 9\nend_s = 2', "end_s: must be 9 or more, not 2"),
        ('[sensors]\nadd = ["speed"]', "line 1: sensors: the turbine has no signal 'speed'"),
        ('[sensors]\nsets = ["all"]', "sensors.sets[1]: must be one of full, gearbox, nacelle,"),
        ("[weather]\n[[wind_changes]]\nat_s = 1\nwind = {}", "weather or wind_changes, not both"),
        ("seed = ", "line 1"),
        ("# nothing", "sets no key"),
    ],
)
def test_a_bad_file_gets_one_line_that_names_the_place(tmp_path, text, message):
    with pytest.raises(InputError) as error:
        load(tmp_path, text)
    assert message in str(error.value)
    assert "s.toml" in str(error.value)
    assert "\n" not in str(error.value)


def test_an_unknown_name_lists_the_known():
    with pytest.raises(InputError, match=r"no scenario 'helthy'.*healthy"):
        load_scenario("helthy")


def test_a_series_steps_through_its_winds():
    turbine = Turbine(SERIES["E"].scenario(step_s=100))
    seen = []
    for _ in range(6):
        turbine.advance(50)
        truth = turbine.truth()
        seen.append((truth.wind_speed, truth.yaw_deg, truth.air_density))
        turbine.advance(50)
    last = (15, 0, 1.225)
    assert seen == [last, (7, 10, 1.225), (7, 0, 1.1), (15, 10, 1.225), last, last]
    assert truth.spread_deg == 3.5


def test_blocks_cover_the_time_exactly():
    blocks = list(simulated_blocks(Scenario(), 25, block_s=10))
    assert [len(block) for block in blocks] == [100, 100, 50]
    assert np.array_equal(np.concatenate([block.time for block in blocks]), np.arange(250) / 10)
    assert len(list(simulated_blocks(Scenario(), 20, block_s=10))) == 2


@pytest.mark.parametrize("model", DESIGNS)
def test_the_data_sheet_is_close_but_not_the_model(model):
    design, config = DESIGNS[model], turbine_config(Scenario(model=model, blade2="behind"))
    assert config.conventions.blade2 == "behind"
    for stated, true in (
        (config.turbine.tower_frequency_hz, design.side_side_hz),
        (config.turbine.tower_modal_mass_kg, design.tower_mass),
        (config.turbine.drivetrain_inertia_kgm2, design.inertia),
        (config.turbine.rotor_mass_kg, design.rotor_mass),
    ):
        assert 0.01 < abs(stated / true - 1) < 0.05
