"""The imbalance findings on an independent simulator's records."""

import functools

import pytest

from edge.config import load_config
from sim_harness.campaigns._openfast import Reference


@functools.cache
def reference(folder, sensors):
    return Reference(folder, load_config(folder / "turbine.toml"), sensors)


@pytest.fixture
def nacelle(shared):
    return reference(shared / "openfast", "nacelle")


def test_ten_minutes_show_an_imbalance_with_no_calibration(nacelle):
    files = nacelle.files("pitch_1.0") + nacelle.files("mass_1.17")
    states = [nacelle.findings([file], calibrated=False).rotor_imbalance.state for file in files]
    assert states == ["fault"] * 12


@pytest.mark.parametrize("case", ["healthy_a", "healthy_b", "yaw_10", "yaw_15"])
@pytest.mark.parametrize("calibrated", [True, False])
def test_a_balanced_rotor_is_ok_after_an_hour(nacelle, case, calibrated):
    findings = nacelle.findings(nacelle.files(case), calibrated)
    assert [finding.state for finding in findings.all()[:3]] == ["ok"] * 3
    assert findings.rotor_imbalance.detectable_deg <= 0.3


def test_a_fault_at_the_tolerance_is_never_ok(nacelle):
    for file in nacelle.files("pitch_0.3"):
        findings = nacelle.findings([file], calibrated=False)
        assert "ok" not in (findings.rotor_imbalance.state, findings.pitch_misalignment.state)


@pytest.mark.parametrize(
    ("case", "pitch_blade", "mass_blade"),
    [
        ("pitch_0.3", 3, None),
        ("pitch_1.0", 2, None),
        ("pitch_and_mass", 1, 2),
        ("mass_0.58", None, 3),
    ],
)
def test_the_data_sheet_alone_names_and_sizes(nacelle, case, pitch_blade, mass_blade):
    _, pitch, mass = nacelle.findings(nacelle.files(case), calibrated=False).all()[:3]
    assert (pitch.blade, mass.blade, pitch.basis) == (pitch_blade, mass_blade, "model")
    assert pitch.offsets_deg == pytest.approx(nacelle.offsets_deg(case), abs=pitch.uncertainty_deg)
    assert abs(mass.imbalance_kgm - nacelle.imbalance_kgm(case)) < mass.uncertainty_kgm


@pytest.mark.parametrize(
    ("sensors", "case", "pitch_blade", "mass_blade", "within_deg"),
    [
        ("nacelle", "pitch_0.3", 3, None, 0.1),
        ("nacelle", "pitch_1.0", 2, None, 0.1),
        ("nacelle", "pitch_all", 3, None, 0.25),
        ("nacelle", "mass_0.58", None, 3, 0.1),
        ("nacelle", "mass_1.17", None, 1, 0.1),
        ("nacelle", "pitch_and_mass", 1, 2, 0.15),
        ("full, gauges 3 % off", "pitch_0.3", 3, None, 0.05),
        ("full, gauges 3 % off", "pitch_and_mass", 1, 2, 0.05),
        ("full, gauges 3 % off", "healthy_a", None, None, 0.05),
        ("nacelle and gauges 3 % off", "pitch_1.0", 2, None, 0.1),
        ("nacelle and gauges 3 % off", "mass_1.17", None, 1, 0.1),
    ],
)
def test_causes_are_named_and_sized(shared, sensors, case, pitch_blade, mass_blade, within_deg):
    records = reference(shared / "openfast", sensors)
    findings = records.findings(records.files(case))
    pitch, mass = findings.pitch_misalignment, findings.mass_imbalance
    assert (pitch.state == "fault", mass.state == "fault") == (bool(pitch_blade), bool(mass_blade))
    if case != "pitch_all":  # no one blade is the odd one there
        assert (pitch.blade, mass.blade) == (pitch_blade, mass_blade)
    assert pitch.offsets_deg == pytest.approx(records.offsets_deg(case), abs=within_deg)
    if mass_blade:
        assert mass.imbalance_kgm == pytest.approx(records.imbalance_kgm(case), rel=0.35)


@pytest.mark.parametrize(("sensors", "at_most_deg"), [("nacelle", 0.7), ("shaft", 0.4)])
def test_one_probe_takes_out_most_of_a_large_error(shared, sensors, at_most_deg):
    assert reference(shared / "openfast", sensors).spread_after_advice() <= at_most_deg


@pytest.mark.parametrize("thinned", ["no azimuth", "holes", "10° askew"])
def test_thin_data_gives_the_right_cause_alone(nacelle, thinned):
    _, pitch, mass = nacelle.findings(nacelle.files("pitch_1.0"), thinned=thinned).all()[:3]
    assert (pitch.state, pitch.spread_deg) == ("fault", pytest.approx(1, rel=0.2))
    assert mass.state != "fault"


def test_a_mass_that_a_pitch_error_hides_waits_for_the_repair_and_not_for_data(nacelle):
    mass = nacelle.findings(nacelle.files("pitch_all")[::2], calibrated=False).mass_imbalance
    assert mass.state == "unknown"
    assert mass.advice.startswith("Mend the pitch error")


def test_one_sample_a_second_gives_no_false_all_clear(nacelle):
    rotor, _, mass = nacelle.findings(nacelle.files("mass_1.17"), False, "1 Hz").all()[:3]
    assert "ok" not in (rotor.state, mass.state)
    assert rotor.detectable_kgm > 2000


def test_a_floaters_accelerometers_together_show_a_degree(shared):
    records = reference(shared / "floating", "nacelle")
    states = [
        records.findings(records.files(case), calibrated=False).rotor_imbalance.state
        for case in ("pitch_1.0", "healthy_a")
    ]
    assert states == ["fault", "unknown"]
