from edge.diagnosis import diagnose
from edge.findings import LoadSensor, MassImbalance, PitchMisalignment, PitchSystem, RotorImbalance


def fault(kind, at_s, **values):
    return kind(state="fault", first_detected_s=at_s, **values)


def test_a_failing_actuator_is_reported_once():
    echoes = [fault(kind, 1100) for kind in (RotorImbalance, PitchMisalignment, LoadSensor)]
    findings = diagnose([fault(PitchSystem, 1000, blade=2), *echoes])
    assert [finding.kind for finding in findings.all() if finding.state == "fault"] == [
        "pitch_system"
    ]
    assert "pitch system fault on blade 2" in findings.pitch_misalignment.reason


def test_a_fault_from_well_before_stays():
    findings = diagnose([fault(PitchSystem, 5000, blade=2), fault(PitchMisalignment, 100)])
    assert findings.pitch_misalignment.state == "fault"


def test_a_gauge_does_not_explain_mass():
    found = [
        fault(kind, 400) for kind in (LoadSensor, RotorImbalance, PitchMisalignment, MassImbalance)
    ]
    findings = diagnose(found)
    assert (findings.rotor_imbalance.state, findings.mass_imbalance.state) == ("fault", "fault")
    assert findings.pitch_misalignment.state == "unknown"
    assert "None" not in findings.pitch_misalignment.reason


def test_a_gauge_unbalances_the_rotor_only_through_individual_pitch_control():
    found = [fault(kind, 400) for kind in (LoadSensor, RotorImbalance, PitchMisalignment)]
    states = [diagnose(found, ipc).pitch_misalignment.state for ipc in (False, True, None)]
    assert states == ["fault", "unknown", "unknown"]


def test_a_pitch_fault_explains_neither_a_dead_gauge_nor_more_than_its_own_size():
    findings = diagnose(
        [
            fault(PitchSystem, 400, level="note"),
            fault(LoadSensor, 400, fault="frozen"),
            fault(PitchMisalignment, 400, level="alarm"),
        ],
        individual_pitch=False,
    )
    assert (findings.load_sensor.state, findings.pitch_misalignment.state) == ("fault", "fault")
