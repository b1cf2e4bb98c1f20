"""A count of no false alarms means something only if one would have been counted."""

import pytest
from msgspec.structs import replace

from edge.calibration import Calibration
from edge.pipeline import Pipeline
from sim_harness.campaigns.healthy_running import SITES, Tally, healthy_scenario
from sim_harness.source import simulated_blocks, turbine_config
from sim_harness.turbine import Wind
from sim_harness.turbine.actuator_settings import ActuatorFault


def windy(site):
    return replace(healthy_scenario(site, 1), wind=Wind(speed=16))


def tally_of(scenario, seconds, dead=None):
    tally, pipeline = Tally(), Pipeline(turbine_config(scenario), Calibration())
    for block in simulated_blocks(scenario, seconds, 120):
        if dead:
            block.signals[dead][:] = 0
        tally.look(pipeline, pipeline.step(block), {})
    return tally


@pytest.mark.parametrize("site", SITES, ids=lambda site: site.drive)
def test_the_pitch_system_is_judged(site):
    tally = tally_of(windy(site), 240)
    assert tally.judging["pitch_system"] == [True, True]
    assert "bearing" not in tally.judging
    assert (tally.faults, tally.bad_signals) == ({}, {})


def test_a_pitch_fault_between_two_looks_counts_once():
    fault = ActuatorFault(kind="wrong_voltage", size=0.2, start_s=130, end_s=145)
    tally = tally_of(replace(windy(SITES[0]), actuator_faults=(fault,)), 360)
    (((kind, found_s), words),) = tally.faults.items()
    assert (kind, words) == ("pitch_system", "wrong_voltage, soon cleared")
    assert 130 < found_s < 135


def test_a_bad_signal_counts_once():
    tally = tally_of(windy(SITES[0]), 720, dead="side_side_acceleration")
    assert [signal for signal, _ in tally.bad_signals] == ["side_side_acceleration"]
