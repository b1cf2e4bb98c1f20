import random

import pytest

from edge.calibration import Calibration
from edge.monitors.imbalance.surveying import pool_of
from edge.offline.rebalance import advise
from edge.preprocessing.front_end import prepared
from edge.trim.advice import moves_text
from firmware_io.errors import InputError
from sim_harness.campaigns import trim_mishaps
from sim_harness.campaigns._imbalance import HOUR, PROBE_DEG, Rig, calibrated
from sim_harness.campaigns.rebalancing_loop import CASES, ERRORS_DEG, Case, trial
from sim_harness.campaigns.rebalancing_series import ALL_SERIES
from sim_harness.loop import ClosedLoop, spread, trimming
from sim_harness.mishaps import MISHAPS, TroubledLoop
from sim_harness.source import simulated_blocks, turbine_config
from sim_harness.turbine import Icing, PitchMisalignment, Scenario, Sensors, Turbine

SHAFT = Rig(("shaft",))


def loop_with(*faults, rig=SHAFT, calibration=None, mode="auto"):
    turbine = Turbine(rig.scenario(2, 15, faults=faults))
    return ClosedLoop(turbine, trimming(rig.config, mode), calibration, step_s=40)


@pytest.mark.parametrize(
    "case",
    [
        CASES["nacelle set, 14 m/s"],
        CASES["pitch resolution of 0.1°"],
        CASES["fine pitch clips the trim, 12 m/s"],
        CASES["a stop in mid-probe"],
        Case(series="E"),
        Case(Rig(("full",))),
    ],
)
def test_it_trims_to_a_tenth_of_a_degree(case):
    result = trial(1, case)
    assert (result.phase, result.breaches) == ("done", 0)
    assert result.end_deg <= 0.1 + 1e-6


@pytest.mark.parametrize("name", ["with 1.17 % of blade mass too", "only 1.17 % of blade mass"])
def test_a_mass_alarm_may_be_ice_and_nothing_is_trimmed(name):
    result = trial(1, CASES[name])
    assert result.end_deg == result.start_deg
    assert result.phase in ("watching", "undoing")
    assert result.trials <= 2 * (result.start_deg > 0)  # they may begin before the mass is sure


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("wrong blade order", "conventions.blade2"),
        ("wrong blade order, calibrated", "conventions.blade2"),
        ("wrong pitch sign, 16 m/s", "conventions.pitch_positive"),
        ("wrong pitch sign, 8 m/s, calibrated", "conventions.pitch_positive"),
    ],
)
def test_a_mistake_in_the_config_is_undone_and_named(name, key):
    result = trial(1, CASES[name])
    assert (result.phase, result.end_deg) == ("halted", result.start_deg)
    assert key in result.reason


def test_a_note_gets_no_trial():
    loop = loop_with(PitchMisalignment(offsets_deg=(0.15, 0, 0)))
    outcome = loop.run(HOUR, until=lambda _: False)
    assert loop.plc.applied == []
    assert outcome.findings.pitch_misalignment.level == "note"


def test_an_error_beyond_the_limits_is_trimmed_that_far_and_no_further():
    loop = loop_with(PitchMisalignment(offsets_deg=(6, 0, 0)))
    outcome = loop.run(2.6 * HOUR, until=lambda outcome: outcome.progress.phase == "halted")
    assert loop.plc.read().committed_deg == pytest.approx((-3, 1.5, 1.5), abs=0.06)
    assert (outcome.progress.phase, loop.breaches()) == ("halted", [])
    assert outcome.progress.mechanical_error_deg == pytest.approx((4, -2, -2), abs=0.2)
    assert moves_text(outcome.progress.mechanical_error_deg) in (
        outcome.findings.pitch_misalignment.advice
    )


def test_a_second_slip_is_trimmed_with_what_the_first_probe_taught():
    first = PitchMisalignment(offsets_deg=(0, 1, 0))
    loop = loop_with(first, PitchMisalignment(offsets_deg=(0, 0, -1), start_s=1.3 * HOUR))
    outcome = loop.run(2.6 * HOUR, until=lambda _: False)
    assert [step.purpose for step in outcome.progress.steps].count("probe") == 1
    assert loop.plc.plant.truth().spread_deg <= 0.1
    assert loop.plc.read().trial_deg is None
    assert loop.pipeline.learned_calibration().sections["imbalance"]["surveys"]


def test_ice_that_no_detector_flags_is_not_trimmed():
    ice = Icing(mass_percent=(3, 0.5, 0.5), start_s=HOUR)
    loop = loop_with(ice, calibration=calibrated(SHAFT, 1000, 3))
    outcome = loop.run(3 * HOUR, until=lambda _: False)
    assert outcome.findings.mass_imbalance.level == "alarm"
    assert loop.plc.read().committed_deg == (0, 0, 0)


def test_a_calibration_of_the_wrong_size_never_ends_worse():
    learned = calibrated(Rig(("shaft",), model="2.3MW"), 1000, 3)
    loop = loop_with(PitchMisalignment(offsets_deg=(0, 1, 0)), calibration=learned)
    loop.run(4 * HOUR)
    assert loop.plc.plant.truth().spread_deg <= 1
    assert loop.breaches() == []


def test_a_restored_rebalancer_proposes_nothing_from_memory():
    loop = loop_with(PitchMisalignment(offsets_deg=(0, 1, 0)), mode="advise")
    assert loop.run(HOUR, until=lambda outcome: outcome.proposal is not None).proposal
    loop.pipeline.restore(loop.pipeline.save())
    assert loop.step().proposal is None


def test_steps_in_different_winds_still_give_sound_advice():
    config, winds = Rig().config, ALL_SERIES["E"].winds
    fault = PitchMisalignment(offsets_deg=ERRORS_DEG)

    def step(number, wind, trim):
        scenario = Rig().scenario(number, wind=winds[wind], faults=(fault,), trim_deg=trim)
        return pool_of(prepared(simulated_blocks(scenario, 600), config), config, "a step")

    steps = [step(0, 0, (0, 0, 0)), step(1, 1, PROBE_DEG)]
    advice = advise(steps, config, Calibration())
    assert spread(ERRORS_DEG, advice.command_deg) < 1.5
    assert "conventions.blade2" in advice.notes[-1]


def test_the_speed_alone_gives_no_advice():
    rig = Rig(drop=("fore_aft_acceleration", "side_side_acceleration"))
    blocks = simulated_blocks(rig.scenario(0, 8), 600)
    step = pool_of(prepared(blocks, rig.config), rig.config, "a step")
    with pytest.raises(InputError, match="no live nacelle acceleration"):
        advise([step], rig.config, calibrated(Rig(), 1000, 3))


def mirrored(errors_deg):
    sensors = Sensors(sets=("status", "shaft"), rate_hz=5)
    scenario = Scenario(faults=(PitchMisalignment(offsets_deg=errors_deg),), sensors=sensors)
    loop = TroubledLoop(Turbine(scenario), trimming(turbine_config(scenario)), random.Random(0), 80)
    MISHAPS["the blade order is configured wrongly"](loop)
    loop.run(HOUR)
    return loop


def test_a_wrong_blade_order_is_named_though_the_probe_lay_in_line_with_the_error():
    loop = mirrored((0, 1, -1))
    assert "conventions.blade2" in loop.commander.halted
    assert not loop.commits


def test_a_claim_allows_for_a_wrong_blade_order_that_the_run_could_not_show():
    loop = mirrored((1.4, -0.7, -0.7))
    misses_deg = [commit.miss_deg for commit in loop.commits]
    assert misses_deg == ([] if loop.commander.halted else [0])


def test_one_reversed_pitch_signal_shuts_the_gate_and_does_not_blame_the_convention():
    loop = TroubledLoop(
        Turbine(SHAFT.scenario(2, 15)), trimming(SHAFT.config), random.Random(0), step_s=80
    )
    loop.tampers.append(lambda _, signals: signals.update(blade3_pitch=-signals["blade3_pitch"]))
    loop.run(320, until=lambda _: False)
    assert "blade3_pitch has the opposite sign" in str(loop.commander.objections)
    assert loop.commander.halted is None


def test_the_claim_of_a_partial_trim_holds_for_a_blade_near_stall():
    (commit,) = [
        commit
        for commit in trim_mishaps.play(29, [(4500, "a blade slips beyond the limits")]).commits
        if commit.after_deg > 2
    ]
    assert commit.after_deg - commit.claimed_deg > 0.25
    assert commit.miss_deg == 0


def test_a_sensor_that_fades_slowly_through_a_partial_trim_makes_no_false_claim():
    result = trim_mishaps.trial(369175553267903, has_mishaps=True)
    assert "a sensor fades" in result.mishaps
    misses_deg = [commit.miss_deg for commit in result.commits]
    assert misses_deg == [0] or (result.halted and not misses_deg)
