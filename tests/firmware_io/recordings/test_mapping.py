import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_io.errors import InputError
from firmware_io.recordings import MappedSignal
from firmware_io.recordings.names import recognise
from firmware_io.recordings.settings import Column
from firmware_io.signals import SI_UNITS

TIME = np.arange(200) / 10
SPEED = 1.2
ANGLE = SPEED * TIME


def table(columns):
    cells = np.broadcast_arrays(TIME, *columns.values())
    return [
        ",".join(["time", *columns]),
        *(",".join(map(str, r)) for r in zip(*cells, strict=True)),
    ]


@pytest.mark.parametrize(
    ("name", "signal"),
    [
        *((f"{signal} [{unit}]", signal) for signal, unit in SI_UNITS.items()),
        ("ROOTMYC2", "blade2_flap_moment"),
        ("Rotor Speed (RPM)", "rotor_speed"),
        ("rotor_speed_rad_s", "rotor_speed"),
        ("GenRPM", "generator_speed"),
        ("WTG04.WROT1.RotSpd.mag.f", "rotor_speed"),
        ("WROT_RotPos", "azimuth"),
        ("WROT.PtAngValBl3", "blade3_pitch"),
        ("WROT.PtAngSpBl3", "blade3_pitch_demand"),
        ("WTUR_W", "power"),
        ("WMET_HorWdSpd", "wind_speed"),
        ("WGEN.Spd", "generator_speed"),
        ("Pitch angle blade 2 [°]", "blade2_pitch"),
        ("B3 Flapwise Bending Moment", "blade3_flap_moment"),
        ("Nacelle Acc FA [mg]", "fore_aft_acceleration"),
        ("acc_side_side_g", "side_side_acceleration"),
        ("Acc X [g]", None),
        ("speed [rpm]", None),
        ("rotor_speed_max", None),
        ("wind_speed_std", None),
        ("Wind direction [deg]", None),
        ("reactive power", None),
        ("nacelle azimuth", None),
        ("pitch rate 1", None),
        ("=1+1", None),
    ],
)
def test_names(name, signal):
    meaning = recognise(name)
    assert (meaning and meaning.signal) == signal


def test_openfast_names_imply_openfast_units(read, save):
    result = read(save(table({"RotSpeed": 30, "GenTq": 2, "NcIMURAzs": 180, "RootMyc1": 5})))
    found = {name: result[name][0] for name in result.names}
    assert found == pytest.approx(
        {
            "rotor_speed": np.pi,
            "generator_torque": 2e3,
            "yaw_acceleration": np.pi,
            "blade1_flap_moment": 5e3,
        }
    )


def test_stand_ins_are_used_only_where_nothing_better_is(read, save):
    columns = {"RootMyb1": 1, "RootMyc1": 2, "RootMyb2": 3, "RootMxb1": 4, "YawBrTAxp": 5}
    result = read(save(table(columns)))
    assert {name: result[name][0] for name in result.names} == {
        "blade1_flap_moment": 2e3,
        "blade1_edge_moment": 4e3,
        "fore_aft_acceleration": 5,
    }


def test_two_columns_for_one_signal_are_not_guessed_between(read, save):
    path = save(table({"WT1.RotorSpeed [rpm]": 1, "WT2.RotorSpeed [rpm]": 30, "GenPwr": 1}))
    assert read(path).names == {"power"}
    assert "could be any of 'WT1" in read(path).remarks
    assert read(path, {"rotor_speed": "wt2.rotorspeed"})["rotor_speed"][0] == pytest.approx(np.pi)


def test_columns_of_one_name_are_chosen_by_place(read, save):
    path = save(["time,P [kW],P [kW]", "0,1,2", "0.1,1,2"])
    with pytest.raises(InputError, match='"column 2" or "column 3"'):
        read(path, {"power": "P"})
    assert read(path, {"power": "column 3"})["power"][0] == 2e3


@pytest.mark.parametrize("name", ["rotor_speed", "power", "blade1_pitch", "Nacelle Acc FA"])
def test_a_unit_that_cannot_be_known_is_asked_for(read, save, name):
    path = save(table({name: 1, "GenTq": 1}))
    result = read(path)
    assert result.names == {"generator_torque"}
    assert "has no unit; under [signals] in the config, set " in result.remarks
    with pytest.raises(InputError, match="has no unit"):
        read(path, {recognise(name).signal: name})


@pytest.mark.parametrize("wraps", [True, False])
@pytest.mark.parametrize(
    ("turn", "speed"), [(360, SPEED * 30 / np.pi), (2 * np.pi, SPEED * 30 / np.pi)]
)
def test_the_samples_prove_the_units_of_rotation(read, save, turn, speed, wraps):
    azimuth = ANGLE / (2 * np.pi) * turn
    result = read(
        save(table({"azimuth": azimuth % turn if wraps else azimuth, "rotor_speed": speed}))
    )
    assert_allclose(result["rotor_speed"], SPEED)
    assert_allclose(np.unwrap(result["azimuth"]), ANGLE, atol=1e-9)


def test_the_products_names_are_si_only_in_a_file_that_is(read, save):
    columns = {"rotor_speed": SPEED, "power": 5e6, "fore_aft_acceleration": 0.1}
    in_si = read(save(table({"azimuth": ANGLE % (2 * np.pi), **columns})))
    assert {name: in_si[name][0] for name in columns} == columns
    in_degrees = read(save(table({"azimuth": np.degrees(ANGLE) % 360, **columns})))
    assert in_degrees.names == {"azimuth", "rotor_speed"}


def test_units_that_contradict_the_samples_are_warned_of(read, save):
    result = read(save(table({"azimuth [deg]": np.degrees(ANGLE) % 360, "RotSpeed": SPEED})))
    assert "turns 9.55 times as fast" in result.remarks


def test_the_config_gives_unit_scale_and_offset(read, save):
    signals = {
        "blade1_flap_moment": Column(column="M1", unit="kN*m", scale=-2, offset=10),
        "power": "",
        "time": Column(column="time", unit="ms"),
    }
    result = read(save(table({"M1 [V]": 3, "GenPwr": 1})), signals)
    assert_allclose(result.time, TIME / 1000)
    assert result.names == {"blade1_flap_moment"}
    assert result["blade1_flap_moment"][0] == 4e3
    (mapping,) = result.mappings
    assert mapping.signals == (MappedSignal("blade1_flap_moment", "M1 [V]", "kN*m", "config"),)
    assert mapping.unused == ("GenPwr",)


def test_a_missing_column_is_named_with_the_likely_one(read, save):
    with pytest.raises(InputError, match=r"no column 'GenPower'.* power; did you mean 'GenPwr'"):
        read(save(table({"GenPwr": 1})), {"power": "GenPower"})


def test_the_products_own_files_are_read_with_a_loggers_config(read, save):
    signals = {"time": "Zeit", "power": Column(column="P", unit="kW", scale=2, delay_s=1)}
    result = read(save(table({"power [W]": TIME})), signals)
    assert_allclose(result["power"], TIME)


def test_an_empty_column_and_an_unplaced_accelerometer_are_named(read, save):
    result = read(save(table({"GenPwr": 1, "RootMyc1": "", "Acc X [g]": 0})))
    assert "'RootMyc1' is empty" in result.remarks
    assert "the direction of 'Acc X [g]' is not known" in result.remarks


@pytest.mark.parametrize(
    ("header", "asked"), [("DE [g]", "DE"), ("DE", "DE [g]"), ("DE_g", "DE_g")]
)
def test_extras_come_under_the_name_asked_for(read, save, header, asked):
    result = read(save(table({header: 1, "rpm": 30})), extra=[asked, "shaft_speed", "absent"])
    assert {n: result[n][0] for n in result.names} == pytest.approx(
        {asked: 9.80665, "shaft_speed": np.pi}
    )


def test_a_channel_listed_twice_is_one_and_a_negated_one_is_not_taken(read, save):
    rows = table({"RootMyc1": TIME, "RootMyc1 ": TIME, "-RootMyc2 [kNm]": TIME})
    assert read(save(rows)).names == {"blade1_flap_moment"}


def test_a_known_column_of_text_is_named(read, save):
    result = read(save(table({"GenPwr": 1, "GenTq": "5 apples"})))
    assert "'GenTq' is not read, because it holds no numbers" in result.remarks
