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
