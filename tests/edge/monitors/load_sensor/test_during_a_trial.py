import pytest

from edge.preprocessing.turns import SHAFT
from sim_harness.campaigns.faults_in_trial import trial
from sim_harness.loop import ClosedLoop, spread, trimming
from sim_harness.source import turbine_config
from sim_harness.turbine import GaugeFault, PitchMisalignment, Scenario, Sensors, Turbine, Wind

ERRORS = (1.0, -0.2, -0.8)


def without_shaft(ipc=False):
    scenario = Scenario(
        seed=5,
        ipc=ipc,
        wind=Wind(speed=20),
        faults=(PitchMisalignment(offsets_deg=ERRORS),),
        sensors=Sensors(sets=("full", "status"), drop=SHAFT),
    )
    turbine = Turbine(scenario)
    return turbine, ClosedLoop(turbine, trimming(turbine_config(scenario)), step_s=30)


@pytest.mark.parametrize("kind", ["gauge_gain", "gauge_offset", "gauge_frozen"])
def test_a_gauge_fault_withdraws_the_trial_for_good(kind):
    result = trial((3, kind), watch_s=500)
    assert result.began and result.reported and result.back_at_rest
    assert result.withdrawn_s <= 200
    assert (result.further_commands, result.breaches) == (0, 0)


def test_a_doubt_that_nothing_can_settle_ends_the_trial():
    turbine, loop = without_shaft()
    loop.run(3600, until=lambda _: loop.plc.read().trial_deg is not None)
    loop.run(300)
    turbine.add(GaugeFault(blade=3, offset_nm=-2e5))
    progress = loop.run(1500).progress
    assert progress.phase == "halted"
    assert "blade 3" in progress.reason
    assert [command.kind for command in loop.plc.applied] == ["trial", "revert"]


@pytest.mark.parametrize("ipc", [False, True])
def test_healthy_gauges_with_no_shaft_to_vouch_for_them_do_not_bar_a_trim(ipc):
    _, loop = without_shaft(ipc)
    assert loop.run(4 * 3600).progress.phase == "done"
    assert spread(ERRORS, loop.plc.read().committed_deg) < 0.2
