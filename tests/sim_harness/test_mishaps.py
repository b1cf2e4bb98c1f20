import random
from contextlib import suppress

import pytest

from firmware_io.commands import Command, LinkError
from sim_harness.loop import trimming
from sim_harness.mishaps import TroubledLoop
from sim_harness.source import turbine_config
from sim_harness.turbine import Scenario, Turbine


@pytest.fixture
def loop():
    scenario = Scenario()
    return TroubledLoop(Turbine(scenario), trimming(turbine_config(scenario)), random.Random(0), 80)


def trial(size_deg, sequence):
    return Command("trial", (size_deg, -size_deg, 0.0), sequence)


@pytest.mark.parametrize(("first_deg", "breaches"), [(1.9, 0), (0.1, 1)])
def test_a_late_frame_is_judged_by_the_step_that_it_was_when_sent(loop, first_deg, breaches):
    loop.gateway.write(trial(first_deg, 1))
    loop.gateway.delay_s = lambda _: 100
    with suppress(LinkError):
        loop.gateway.write(trial(2.5, 2))
    loop.plc.advance(160)  # the first trial expires
    loop.gateway.deliver()
    assert loop.plc.log[-1].verdict == "the step is too large"
    assert len(loop.breaches()) == breaches


@pytest.mark.parametrize(("loses_store", "breaches"), [(True, 0), (False, 1)])
def test_only_a_new_store_may_use_a_sequence_number_again(loop, loses_store, breaches):
    loop.gateway.write(trial(1.0, 1))
    loop.plc.restart(retained=False)
    loop.kill(loses_store=loses_store)
    loop.gateway.write(trial(0.5, 1))
    assert len(loop.breaches()) == breaches
