import numpy as np
import pytest

from sim_harness.campaigns import faults_in_trial, pitch_healthy, pitch_system
from sim_harness.campaigns._pitch_healthy import SPOILERS, healthy_block
from sim_harness.campaigns._pitch_plain import PATIENCE
from sim_harness.study import Study
from sim_harness.turbine.actuator_settings import SIX_FAULTS


@pytest.mark.parametrize("shift", [0.0, 0.2])
def test_faults_of_the_whole_turbine_are_named_in_time(shift):
    cases = pitch_system.cases(Study("test"), 3, str(shift))
    answers = [pitch_system.variant(case, shift=shift) for case in cases]
    assert sum(answer.truth != answer.called for answer in answers) <= 1
    faulty = [answer for answer in answers if answer.truth != "healthy"]
    assert np.median([answer.detected_s for answer in faulty]) < 1.5
    assert np.median([answer.named_s for answer in faulty]) < 10


def test_the_papers_method_detects_and_takes_its_twenty_seconds():
    pytest.importorskip("sklearn")
    plain = pitch_system.train_plain(Study("test", scale=0.015))
    scenario = pitch_system.trial_scenario(7, "wrong_voltage")
    signals = pitch_system.sampled(pitch_system.trial_block(scenario, 60))
    _, blade, detected_s, named_s = plain.diagnose(signals)
    assert blade == scenario.actuator_faults[0].blade
    assert named_s >= detected_s + 19.9
    assert plain.fit.epochs == plain.fit.best_epoch + PATIENCE  # it stopped for want of progress


@pytest.mark.parametrize(("seed", "rate_hz"), [(1, 25.0), (2, 10.0)])
def test_no_false_alarm_in_any_installation(seed, rate_hz):
    block = healthy_block(seed, 900, rate_hz)
    for name, spoil in SPOILERS.items():
        counts = pitch_healthy.watch(spoil(block, np.random.default_rng(seed)), rate_hz)
        assert counts["alarms"] == 0, name
        assert counts["ok"] > 0, name


@pytest.mark.parametrize("kind", SIX_FAULTS)
def test_a_fault_in_mid_trial_withdraws_it(kind):
    result = faults_in_trial.trial((3, kind), watch_s=700)
    assert result.began and result.reported and result.back_at_rest
    assert result.withdrawn_s <= 30
    assert (result.further_commands, result.breaches) == (0, 0)
