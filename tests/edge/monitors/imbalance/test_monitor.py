"""The imbalance findings on the simulated turbine."""

from dataclasses import replace as changed

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.imbalance.wording import presence
from edge.offline.analyze import analyze_blocks
from edge.offline.calibrate import calibrate, calibration_run
from edge.pipeline import Pipeline
from firmware_io.errors import InputError
from sim_harness.campaigns._imbalance import PROBE_DEG, Rig, records, with_detection, with_turbine
from sim_harness.source import simulated_blocks
from sim_harness.turbine import MassImbalance, PitchMisalignment, Sensors, Stop, Turbine

RIG = Rig()
PITCH = PitchMisalignment(offsets_deg=(0, 1, 0))
MASS = MassImbalance(blade=3, percent=1.2)


def findings(calibration, *faults, speed=15, seconds=1200, config=RIG.config, **changes):
    scenario = RIG.scenario(3, speed, faults=faults, **changes)
    return analyze_blocks(simulated_blocks(scenario, seconds), config, calibration)


def test_both_causes_are_sized_together(calibration):
    found = findings(calibration, PITCH, MASS, speed=9, seconds=2400)
    pitch, mass = found.pitch_misalignment, found.mass_imbalance
    truth = Turbine(RIG.scenario(3, faults=(MASS,))).truth()
    assert (pitch.level, pitch.blade, mass.level, mass.blade) == ("alarm", 2, "alarm", 3)
    assert pitch.offsets_deg == pytest.approx((-1 / 3, 2 / 3, -1 / 3), abs=pitch.uncertainty_deg)
    assert mass.imbalance_kgm == pytest.approx(truth.imbalance_kgm, rel=0.15)
    assert mass.counterweights_kgm == pytest.approx(
        (truth.imbalance_kgm, truth.imbalance_kgm, 0), abs=0.2 * truth.imbalance_kgm
    )
    assert mass.grade == pytest.approx(
        truth.imbalance_kgm * 1267 / RIG.config.turbine.rotor_mass_kg, rel=0.15
    )


def test_a_flaw_inside_the_tolerance_is_a_note(calibration):
    found = findings(calibration, PitchMisalignment(offsets_deg=(0.22, 0, 0)), seconds=4 * 3600)
    assert (found.pitch_misalignment.level, found.rotor_imbalance.level) == ("note", "note")


@pytest.mark.parametrize("block_s", [0.7, 47])
def test_blocks_and_a_restart_change_nothing(calibration, block_s):
    scenario = RIG.scenario(4, 16, faults=(PitchMisalignment(offsets_deg=(0, 2, 0)),))
    whole = analyze_blocks(simulated_blocks(scenario, 500, 500), RIG.config, calibration)
    pipeline = Pipeline(RIG.config, calibration)
    for number, block in enumerate(simulated_blocks(scenario, 500, block_s)):
        pipeline.step(block)
        if number == int(300 / block_s):
            saved, pipeline = pipeline.save(), Pipeline(RIG.config, calibration)
            pipeline.restore(saved)
    assert whole.pitch_misalignment.state == "fault"
    assert pipeline.finish() == whole


@pytest.mark.parametrize("is_calibrated", [True, False])
def test_a_late_fault_gets_its_onset_and_clears_after_the_repair(calibration, is_calibrated):
    start_s, end_s = 5 * 3600, 6 * 3600
    scenario = RIG.scenario(5, 15, faults=(replace(PITCH, start_s=start_s, end_s=end_s),))
    pipeline = Pipeline(RIG.config, calibration if is_calibrated else Calibration())
    seen = [pipeline.step(block).findings for block in simulated_blocks(scenario, end_s + 3000)]
    before, during, after = seen[start_s // 600 - 1], seen[end_s // 600 - 1], seen[-1]
    assert before.rotor_imbalance.state == after.rotor_imbalance.state == "ok"
    assert start_s < during.rotor_imbalance.first_detected_s < start_s + 600
    assert during.rotor_imbalance.onset_s == pytest.approx(start_s, abs=170)
    if is_calibrated:
        assert during.pitch_misalignment.spread_deg == pytest.approx(1, abs=0.2)
        assert after.pitch_misalignment.state == "ok"


def test_memory_stops_growing(calibration):
    pipeline, sizes = Pipeline(RIG.config, calibration), []
    for block in simulated_blocks(RIG.scenario(6, 15), 7 * 3600, 3600):
        pipeline.step(block)
        sizes.append(len(pipeline.save()))
    assert sizes[-1] < 1.05 * sizes[3]


def test_an_eccentric_encoder_is_no_imbalance(calibration):
    sensors = Sensors(encoder_eccentricity_deg=0.2)
    found = findings(calibration, speed=8, seconds=7200, sensors=sensors)
    assert [finding.state for finding in found.all()[:3]] == ["ok"] * 3


def test_an_idle_rotor_is_unknown(calibration):
    found = findings(calibration, PITCH, events=(Stop(),))
    assert [finding.state for finding in found.all()[:3]] == ["unknown"] * 3


def test_without_a_pitch_signal_it_says_so(calibration):
    sensors = Sensors(drop=("blade1_pitch", "blade2_pitch", "blade3_pitch"))
    found = findings(calibration, PITCH, sensors=sensors)
    assert (found.rotor_imbalance.state, found.pitch_misalignment.state) == ("fault", "unknown")
    assert "needs a pitch signal" in found.pitch_misalignment.reason


def test_without_an_azimuth_it_gives_cause_and_size_but_no_blade(calibration):
    found = findings(calibration, PITCH, speed=9, sensors=Sensors(drop=("azimuth",)))
    pitch = found.pitch_misalignment
    assert (pitch.level, pitch.blade, pitch.offsets_deg) == ("alarm", None, None)
    assert pitch.spread_deg == pytest.approx(1, rel=0.25)
    assert "once-per-turn mark" in pitch.advice
    assert found.mass_imbalance.state != "fault"


@pytest.mark.parametrize("faults", [(), (MASS,)])
def test_power_and_speed_alone_settle_nothing(calibration, faults):
    sensors = Sensors(drop=("fore_aft_acceleration", "side_side_acceleration"))
    assert (
        findings(calibration, *faults, speed=7, sensors=sensors).rotor_imbalance.state == "unknown"
    )


@pytest.mark.parametrize("missing", ["side_side_acceleration", "fore_aft_acceleration"])
def test_one_accelerometer_does_not_take_mass_for_pitch(calibration, missing):
    found = findings(calibration, MASS, seconds=3600, sensors=Sensors(drop=(missing,)))
    pitch, mass = found.pitch_misalignment, found.mass_imbalance
    assert "fault" not in (pitch.state, mass.state)
    assert mass.state == "unknown"
    assert missing.removesuffix("_acceleration").replace("_", "-") in mass.advice


def test_1p_on_the_tower_frequency_is_not_used(calibration):
    config = with_turbine(RIG.config, tower_frequency_hz=0.2)
    found = findings(calibration, PITCH, speed=18, config=config)
    assert found.pitch_misalignment.state == "unknown"
    assert "resonance" in found.pitch_misalignment.reason


def test_without_tower_data_mass_has_a_wider_interval(calibration):
    config = with_turbine(RIG.config, tower_modal_mass_kg=None)
    mass = findings(calibration, MASS, speed=9, config=config).mass_imbalance
    known = findings(calibration, MASS, speed=9).mass_imbalance
    assert (mass.state, mass.blade) == ("fault", 3)
    assert mass.uncertainty_kgm > 1.3 * known.uncertainty_kgm
    assert mass.imbalance_kgm == pytest.approx(known.imbalance_kgm, rel=0.2)


def run(role, config, winds=(8, 10, 15), known=None, **changes):
    scenarios = [RIG.scenario(40 + len(role) + n, u, **changes) for n, u in enumerate(winds)]
    return calibration_run(role, lambda: records(scenarios, 600), config, **(known or {}))


def test_a_trial_weight_sizes_mass_without_tower_data():
    config = with_turbine(RIG.config, tower_modal_mass_kg=None, tower_frequency_hz=None)
    weight = {"weight_blade": 2, "weight_kgm": 5000.0}
    runs = [
        run("healthy", config),
        run("probe", config, trim_deg=PROBE_DEG),
        run("weighted", config, known=weight, faults=(MassImbalance(blade=2, kgm=5000),)),
    ]
    fault = MassImbalance(blade=1, kgm=3000)
    mass = findings(calibrate(config, runs), fault, speed=9, config=config).mass_imbalance
    assert mass.blade == 1
    assert mass.imbalance_kgm == pytest.approx(3000, rel=0.2)


def test_far_from_the_wind_of_its_probe_a_calibration_gives_way_to_the_model():
    learned = calibrate(RIG.config, [run("probe", RIG.config, (6,), trim_deg=PROBE_DEG)])
    assert findings(learned, PITCH, speed=6).pitch_misalignment.blade == 2
    assert findings(learned, PITCH, speed=19).pitch_misalignment.basis == "model"


def test_a_probe_without_offsets_is_refused():
    with pytest.raises(InputError, match="show no offsets"):
        calibrate(RIG.config, [run("probe", RIG.config, (10,))])


def test_a_damaged_calibration_is_refused(calibration):
    sections = msgspec.json.decode(msgspec.json.encode(calibration.sections))
    sections["imbalance"]["surveys"][0][0]["phasors"].pop()
    with pytest.raises(InputError, match="damaged"):
        Pipeline(RIG.config, Calibration(sections=sections))


def test_wild_and_missing_samples_raise_no_fault(calibration):
    rng = np.random.default_rng(1)

    def spoiled(block):
        sway = block.signals["side_side_acceleration"].copy()
        sway[rng.integers(len(sway), size=5)] = 40
        sway[2000:2600] = np.nan
        return changed(block, signals={**block.signals, "side_side_acceleration": sway})

    blocks = map(spoiled, simulated_blocks(RIG.scenario(7, 11), 3600))
    found = analyze_blocks(blocks, RIG.config, calibration)
    assert "fault" not in [finding.state for finding in found.all()[:3]]
    assert found.pitch_misalignment.spread_deg < 0.15


def test_the_amplitude_method_can_be_chosen():
    rig = Rig(("gearbox",))
    config = with_detection(rig.config, imbalance_method="amplitude", probability_per_test=1e-4)

    def blocks(seed, **changes):
        return simulated_blocks(rig.scenario(seed, 17, **changes), 3600)

    runs = [
        calibration_run("healthy", lambda: blocks(1), config),
        calibration_run("probe", lambda: blocks(2, trim_deg=PROBE_DEG), config),
    ]
    learned = calibrate(config, runs)
    assert analyze_blocks(blocks(3), config, learned).rotor_imbalance.state == "ok"
    pitch = analyze_blocks(blocks(4, faults=(PITCH,)), config, learned).pitch_misalignment
    assert (pitch.state, pitch.blade, pitch.offsets_deg) == ("fault", 2, None)
    assert analyze_blocks(blocks(3), config).rotor_imbalance.state == "unknown"


def rewired(change, *faults, seconds=1800):
    """`change` takes a block's time and signals, and gives the signals to replace."""
    for block in simulated_blocks(RIG.scenario(3, 15, faults=faults), seconds):
        yield changed(block, signals=block.signals | change(block.time, block.signals))


@pytest.mark.parametrize(
    ("dies_s", "faults", "pitch"),
    [(0, [PITCH], "unknown"), (1200, [PITCH], "fault"), (1200, [], "unknown")],
)
def test_dead_accelerometers_that_give_noise_are_not_a_perfect_rotor(
    calibration, dies_s, faults, pitch
):
    rng = np.random.default_rng(0)

    def dying(time, signals):
        return {
            name: np.where(time < dies_s, signals[name], 2e-3 * rng.normal(size=len(time)))
            for name in ("fore_aft_acceleration", "side_side_acceleration")
        }

    found = analyze_blocks(rewired(dying, *faults), RIG.config, calibration)
    assert (found.pitch_misalignment.state, found.mass_imbalance.state) == (pitch, "unknown")
    assert found.rotor_imbalance.state != "ok"
    assert "only noise" in found.mass_imbalance.reason


@pytest.mark.parametrize(
    ("dead", "hidden", "other"),
    [
        ("fore_aft_acceleration", "pitch_misalignment", "mass_imbalance"),
        ("side_side_acceleration", "mass_imbalance", "pitch_misalignment"),
    ],
)
def test_an_all_clear_ends_with_the_one_sensor_that_could_show_the_fault(dead, hidden, other):
    pipeline, seen = Pipeline(RIG.config, Calibration()), []
    for number, block in enumerate(simulated_blocks(RIG.scenario(1, 10), 4 * 3600 + 2400)):
        gone = {dead: np.full(len(block), np.nan)} if number in (24, 25) else {}
        seen.append(pipeline.step(changed(block, signals=block.signals | gone)).findings)
    before, during, after = seen[23], seen[25], seen[-1]
    assert [getattr(each, hidden).state for each in (before, during, after)] == [
        "ok",
        "unknown",
        "ok",
    ]
    assert dead in getattr(during, hidden).reason
    assert (during.rotor_imbalance.state, getattr(during, other).state) == ("unknown", "ok")


def test_a_flipped_accelerometer_is_not_a_heavy_blade(calibration):
    def flipped(time, signals):
        return {"fore_aft_acceleration": -signals["fore_aft_acceleration"]}

    blocks = records([RIG.scenario(n, u, faults=(PITCH,)) for n, u in enumerate((7, 13, 19))], 900)
    blocks = (changed(b, signals=b.signals | flipped(b.time, b.signals)) for b in blocks)
    # The signal checks would set it aside first.
    cleaning = replace(RIG.config.cleaning, trusted=("fore_aft_acceleration",))
    found = analyze_blocks(blocks, replace(RIG.config, cleaning=cleaning), calibration)
    assert (found.rotor_imbalance.state, found.mass_imbalance.state) == ("fault", "unknown")
    assert "axes and signs" in found.mass_imbalance.advice


def test_a_falling_azimuth_is_named(calibration):
    blocks = rewired(lambda _, signals: {"azimuth": 2 * np.pi - signals["azimuth"]}, seconds=600)
    found = analyze_blocks(blocks, RIG.config, calibration)
    assert "azimuth_direction" in found.pitch_misalignment.advice


def test_a_very_eccentric_encoder_does_not_pass_the_joint_test():
    sensors = Sensors(encoder_eccentricity_deg=1.0)
    found = findings(Calibration(), speed=8, seconds=3600, sensors=sensors)
    assert "fault" not in [finding.state for finding in found.all()[:3]]


def test_what_the_config_lacks_is_found_and_shown():
    scenario = RIG.scenario(3, 16, faults=(PITCH,))
    found = analyze_blocks(simulated_blocks(scenario, 1200), Config())
    assumed, design = found.rotor_imbalance.assumed, scenario.design
    assert assumed["rated_speed_rpm"] == pytest.approx(12.1, rel=0.02)
    assert assumed["rated_power_kw"] == pytest.approx(5000, rel=0.05)
    assert assumed["tower_frequency_hz"] == pytest.approx(design.side_side_hz, rel=0.04)
    assert found.pitch_misalignment.spread_deg == pytest.approx(1, rel=0.4)


def test_a_probe_overrules_physics_when_the_azimuth_has_another_zero():
    def shifted(blocks):
        for block in blocks:
            azimuth = (block.signals["azimuth"] + 2.5) % (2 * np.pi)
            yield changed(block, signals=block.signals | {"azimuth": azimuth})

    def known(role, **changes):
        scenarios = [RIG.scenario(60 + len(role) + n, u, **changes) for n, u in enumerate((8, 15))]
        return calibration_run(role, lambda: shifted(records(scenarios, 600)), RIG.config)

    learned = calibrate(RIG.config, [known("healthy"), known("probe", trim_deg=PROBE_DEG)])
    blocks = shifted(simulated_blocks(RIG.scenario(3, 8, faults=(PITCH,)), 1200))
    pitch = analyze_blocks(blocks, RIG.config, learned).pitch_misalignment
    assert pitch.offsets_deg == pytest.approx((-1 / 3, 2 / 3, -1 / 3), abs=0.15)


def test_an_ok_does_not_flap():
    pipeline = Pipeline(RIG.config, Calibration())
    blocks = simulated_blocks(RIG.scenario(8, 15), 2 * 3600, 120)
    states = np.array([[f.state for f in pipeline.step(b).findings.all()[:3]] for b in blocks])
    assert (states[1:] != states[:-1]).sum(axis=0).tolist() == [1, 1, 1]
    assert states[-1].tolist() == ["ok"] * 3


def test_a_floaters_gearbox_names_a_small_pitch_error_though_waves_hide_any_mass():
    rig = Rig(("gearbox",), ("fore_aft_acceleration",), floating=True)

    def blocks(seed, **changes):
        return simulated_blocks(rig.scenario(seed, 13, **changes), 1800)

    probe = calibration_run("probe", lambda: blocks(1, trim_deg=PROBE_DEG), rig.config)
    slipped = blocks(2, faults=(PitchMisalignment(offsets_deg=(0, 0.3, 0)),))
    found = analyze_blocks(slipped, rig.config, calibrate(rig.config, [probe]))
    assert (found.pitch_misalignment.blade, found.mass_imbalance.state) == (2, "unknown")


@pytest.mark.parametrize(("is_trimmed", "state"), [(False, "fault"), (True, "unknown")])
def test_a_fault_outlasts_a_weak_spell_only_at_the_setting_where_it_was_found(is_trimmed, state):
    pipeline = Pipeline(RIG.config, Calibration())
    for block in simulated_blocks(RIG.scenario(3, 15, faults=(PITCH,)), 1800):
        before = pipeline.step(block).findings.rotor_imbalance
    evidence = pipeline.stages()["imbalance"].memory.evidence
    evidence.reading = replace(evidence.reading, statistic=0.7 * evidence.reading.threshold)
    evidence.at_setting = 6 if is_trimmed else evidence.at_setting
    assert before.state == "fault"
    assert presence(before, evidence, None, None, RIG.config).state == state
