import json
from dataclasses import replace

import numpy as np
import pytest

from edge.cli import main
from edge.config import Config
from edge.monitors.bearings.defects import Comb, name_defect
from edge.monitors.bearings.settings import Bearing, FaultOrders, Geometry
from edge.monitors.bearings.spectra import envelope_spectra
from firmware_io.block import Block, Burst

EXAMPLE = """
[[bearings]]
name = "hs"
signal = "DE [g]"      # a column or signal name
shaft_ratio = 97.0     # shaft speed over rotor speed
orders = {inner_race = 5.415, outer_race = 3.585, ball = 4.714}
"""


def bursting(block, shaft_speed, **signals):
    burst = Burst(block.time[0], 6000.0, {"acc": block.signals["acc"], **signals}, shaft_speed)
    return Block(np.empty(0), {}, bursts=(burst,))


@pytest.mark.parametrize(
    ("fault", "order"),
    [("inner_race", 5.39), ("outer_race", 3.61), ("ball", 4.714), ("cage", 0.398)],
)
def test_names_each_fault_while_the_speed_varies(rig, fault, order):
    finding = rig.finding(rig.block(order, seconds=6, swing=0.2, size=12))
    assert (finding.state, finding.component, finding.fault) == ("fault", "hs", fault)
    values = rig.reading(finding, "envelope").values
    assert values["order"] == pytest.approx(order, abs=0.01)
    assert values["band_high_hz"] > 1400


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_ok(rig, seed):
    assert rig.finding(rig.block(seed=seed)).state == "ok"


def test_noise_gives_deviates_no_wider_than_normal():
    noise = np.random.default_rng(1).standard_normal(60_000)
    spectra = envelope_spectra(noise, np.full(len(noise), 30.0), 12e3, 5.4, (0, 5600), search=True)
    deviates = spectra.deviates(spectra.prominence)[:, 10:]
    assert 0.8 < deviates.std() < 1.05
    assert (deviates > 3).mean() < 0.002


def test_a_gear_mesh_at_a_fault_order_is_no_fault(rig):
    assert rig.finding(rig.block(meshes=[3.6], swing=0.1)).state == "ok"


def test_a_knock_each_turn_is_no_fault_even_with_a_rounded_ratio(rig):
    config = rig.config(shaft_ratio=96.0, orders=FaultOrders(outer_race=5.08))
    assert rig.finding(rig.block(1.0, size=30), config).state != "fault"


def test_an_ignored_order_is_not_blamed(rig):
    config = rig.config(ignore_orders=(3.62,))
    assert rig.finding(rig.block(3.62)).fault == "outer_race"
    assert rig.finding(rig.block(3.62), config).state != "fault"


def test_a_fixed_band_is_kept(rig):
    finding = rig.finding(rig.block(5.415), rig.config(band_hz=(1500.0, 2500.0)))
    values = rig.reading(finding, "envelope").values
    assert (finding.fault, values["band_low_hz"], values["band_high_hz"]) == (
        "inner_race",
        1500,
        2500,
    )


def test_geometry_gives_the_published_orders():
    geometry = Geometry(elements=9, element_diameter_mm=7.94, pitch_diameter_mm=39.04)
    orders = Bearing(name="de", signal="DE", geometry=geometry).fault_orders
    expected = {"inner_race": 5.415, "outer_race": 3.585, "ball": 4.714, "cage": 0.398}
    assert orders == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("share", "recorder", "healthy"),
    [(1, None, "ok"), (1 / 97, 1.0, "ok"), (1 / 4, 97 / 4, "ok"), (1 / 97, None, "unknown")],
)
def test_a_burst_may_come_with_the_speed_of_any_shaft(rig, share, recorder, healthy):
    config = rig.config({"recorder_shaft_ratio": recorder})
    speed = 2 * np.pi * 20 * share
    assert rig.finding(bursting(rig.block(3.585), speed), config).fault == "outer_race"
    assert rig.finding(bursting(rig.block(), speed), config).state == healthy


def test_a_burst_may_hold_a_rotor_speed_signal(rig):
    block = rig.block(5.415, swing=0.2)
    burst = bursting(block, None, rotor_speed=block.signals["rotor_speed"])
    assert rig.finding(burst).fault == "inner_race"


@pytest.mark.parametrize("ratio", [1.0, 97.0])
def test_the_shafts_speed_may_be_mapped_as_the_rotors(rig, ratio):
    block = rig.block(5.415)
    block.signals["rotor_speed"][:] *= 97
    assert rig.finding(block, rig.config(shaft_ratio=ratio)).fault == "inner_race"


def test_holes_and_marks_for_missing_values_are_bridged(rig):
    block = rig.block(5.415)
    block.signals["acc"][::501] = np.nan
    block.signals["acc"][7::1301] = -9.99e9
    block.signals["acc"][:3000] = np.nan
    assert rig.finding(block).fault == "inner_race"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda b: replace(b, signals={"rotor_speed": b.signals["rotor_speed"]}), "'acc'"),
        (lambda b: replace(b, signals={"acc": b.signals["acc"]}), "no speed"),
        (lambda b: replace(b, signals={**b.signals, "acc": 0 * b.time + 9.8}), "constant"),
        (lambda b: replace(b, signals={**b.signals, "acc": np.nan * b.time}), "empty"),
        (lambda b: replace(b, signals={**b.signals, "rotor_speed": 0 * b.time}), "stands"),
        (lambda b: replace(b, time=b.time * 30), "200 Hz sampling"),
        (lambda b: b.cut(0, 2000), "it takes 12"),
    ],
)
def test_says_what_it_lacks(rig, change, words):
    finding = rig.finding(change(rig.block(seconds=2)))
    assert finding.state == "unknown"
    assert words in finding.reason
    assert finding.advice


def test_an_order_on_a_shaft_harmonic_is_not_called_ok(rig):
    finding = rig.finding(rig.block(seconds=1), rig.config(orders=FaultOrders(outer_race=4.0)))
    assert (finding.state, "harmonics" in finding.reason) == ("unknown", True)


def test_one_sighting_among_many_is_no_alarm_and_three_are(rig):
    def bursts(*orders):
        blocks = (rig.block(order, 1.5, seed=n, start_s=600 * n) for n, order in enumerate(orders))
        return [bursting(block, 2 * np.pi * 20) for block in blocks]

    assert rig.finding(bursts(None, None, 5.415, None)).state == "ok"
    assert rig.finding(bursts(None, None, 5.415)).state == "unknown"
    finding = rig.finding(bursts(*[None] * 5, 5.415, 5.415, 5.415, None))
    assert (finding.level, finding.fault) == ("alarm", "inner_race")
    assert finding.first_detected_s == pytest.approx(7 * 600 + 1.5, abs=0.01)


def test_ok_needs_every_bearing_and_a_fault_needs_one(rig):
    config = Config(bearings=(*rig.config().bearings, Bearing(name="main", signal="other")))
    assert rig.finding(rig.block(), config).state == "unknown"
    assert rig.finding(rig.block(5.415), config).component == "hs"


def analyzed(path, tmp_path, capsys):
    (tmp_path / "turbine.toml").write_text(EXAMPLE)
    assert main(["analyze", "--json", "--config", str(tmp_path / "turbine.toml"), str(path)]) == 0
    findings = json.loads(capsys.readouterr().out)["findings"]
    finding = next(each for each in findings if each["kind"] == "bearing")
    return finding["state"], finding["fault"]


@pytest.mark.parametrize("load", ["0hp", "1hp"])
@pytest.mark.parametrize("name", ["inner_007", "inner_014", "inner_021", "outer_007", "outer_021"])
def test_names_measured_race_defects(shared, tmp_path, capsys, name, load):
    path = shared / "field" / "cwru" / f"{name}_{load}.npz"
    assert analyzed(path, tmp_path, capsys) == ("fault", f"{name[:5]}_race")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("healthy_0hp", ("ok", None)),
        ("ball_007_0hp", ("fault", None)),
        ("outer_014_1hp", ("fault", None)),
    ],
)
def test_does_not_misname_other_measured_records(shared, tmp_path, capsys, name, expected):
    assert analyzed(shared / "field" / "cwru" / f"{name}.npz", tmp_path, capsys) == expected


def test_reads_kilohertz_csv_with_only_a_rotor_speed(rig, tmp_path, capsys):
    block = rig.block(3.585)
    columns = np.c_[block.time, block.signals["acc"] / 9.81, 0 * block.time + 1200 / 97]
    path = tmp_path / "burst.csv"
    np.savetxt(path, columns, "%.6f", ",", header="Time,DE [g],RotSpeed", comments="")
    assert analyzed(path, tmp_path, capsys) == ("fault", "outer_race")


@pytest.mark.parametrize(
    ("fault", "rival_order", "rival_db", "name"),
    [
        ("inner_race", 5.76, 7.5, "inner_race"),
        ("inner_race", 5.76, 11.0, None),
        ("ball", 5.76, 11.0, None),
        ("ball", 5.82, 11.0, "ball"),  # its own sideband, one cage order up
    ],
)
def test_a_comb_under_20_db_is_named_if_it_leads_its_rivals(fault, rival_order, rival_db, name):
    def comb(fault, order, prominence_db):
        return Comb(fault, order, (1e3, 2e3), prominence_db, prominence_db / 2, threshold=5.0)

    best = comb(fault, {"inner_race": 8.24, "ball": 5.42}[fault], 19.0)
    rival = comb("outer_race", rival_order, rival_db)
    assert name_defect([best, rival, comb("cage", 0.4, 12.0)]) == name
