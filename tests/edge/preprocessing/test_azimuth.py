import numpy as np
import pytest

from firmware_io.block import Block

TURN = 2 * np.pi
LOAD = "blade1_flap_moment"


def pulses(angle):
    return (angle % TURN < 0.3).astype(float)


@pytest.mark.parametrize("rate", [1, 10, 50, 1000])
@pytest.mark.parametrize("with_speed", [False, True])
def test_a_clean_azimuth_is_followed_closely(front_end, rotor, rate, with_speed):
    time, angle, speed = rotor(rate, 100)
    signals = {"azimuth": angle % TURN} | ({"rotor_speed": speed} if with_speed else {})
    run = front_end(Block(time, signals))
    assert np.abs(run.azimuth_error_deg(angle)[2:]).max() < 0.05
    assert np.abs(run.state("speed_rad_s") - speed)[5 * rate :].max() < 0.005
    assert run.states[0].azimuth_is_absolute
    assert run.states[0].rate_hz == rate
    assert run.turns("follows")[1:].all()


@pytest.mark.parametrize("rate", [2, 25, 2000])
@pytest.mark.parametrize("jitter_deg", [0.3, 2])
def test_jitter_and_spikes_leave_no_lag_and_no_false_1p(front_end, rotor, rng, rate, jitter_deg):
    time, angle, _ = rotor(rate, 100 if rate > 100 else 600)
    reading = angle + rng.normal(0, np.radians(jitter_deg), len(time))
    reading[100::97] += rng.uniform(1, 5, len(reading[100::97]))
    load = 1e3 + np.cos(2 * angle) + np.cos(3 * angle) * (rate > 2)
    run = front_end(Block(time, {"azimuth": reading % TURN, LOAD: load}))
    error = run.azimuth_error_deg(angle)[10 * rate :]
    assert abs(error.mean()) < 0.1 * jitter_deg
    assert error.std() < jitter_deg * (1.2 if rate == 2 else 0.6)
    assert run.line(LOAD)["amplitude"] < 0.002 + 0.003 * jitter_deg
    assert run.turns("follows")[1:].all()


@pytest.mark.parametrize("hold", [2, 5, 25])
def test_an_azimuth_that_updates_slowly_does_not_lag(front_end, rotor, hold):
    time, angle, _ = rotor(50)
    run = front_end(Block(time, {"azimuth": np.repeat(angle[::hold], hold) % TURN}))
    assert np.abs(run.azimuth_error_deg(angle)[200:]).max() < 0.3


@pytest.mark.parametrize("fault", ["missing", "frozen"])
def test_speed_bridges_a_short_outage_but_not_a_long_one(front_end, rotor, fault):
    time, angle, speed = rotor()
    reading = angle % TURN
    for start, stop in ((1000, 1150), (3000, 5000)):
        reading[start:stop] = np.nan if fault == "missing" else reading[start]
    run = front_end(Block(time, {"azimuth": reading, "rotor_speed": 1.002 * speed}))
    error = run.azimuth_error_deg(angle)
    assert np.nanmax(np.abs(error)) < 2
    assert np.isnan(error[3300:5000]).all()
    assert not np.isnan(error[2:3000]).any()
    assert not np.isnan(error[5010:]).any()
    assert (~run.turns("follows")).sum() == 2


def test_a_lasting_jump_breaks_the_turn_and_is_then_followed(front_end, rotor):
    time, angle, _ = rotor()
    angle[3000:] += 1
    run = front_end(Block(time, {"azimuth": angle % TURN}))
    assert np.abs(run.azimuth_error_deg(angle)[3025:]).max() < 0.1
    assert (~run.turns("follows")).sum() == 2


@pytest.mark.parametrize("with_speed", [False, True])
def test_standstill_and_reverse(front_end, with_speed):
    time = np.arange(0, 400, 0.04)
    speed = np.interp(time, [60, 90, 150, 160, 200, 260], [1.2, 0, 0, -0.2, -0.2, 1.2])
    angle = np.cumsum(speed) * 0.04 - speed * 0.02
    signals = {"azimuth": (angle % TURN).round(3)} | ({"rotor_speed": speed} if with_speed else {})
    run = front_end(Block(time, signals))
    error = run.azimuth_error_deg(angle)
    assert np.isnan(error).mean() < 0.01
    assert np.nanmax(np.abs(error)) < 2.5
    assert np.nanmax(np.abs(run.state("speed_rad_s") - speed)[25:]) < 0.06
    assert not run.state("producing")[(time > 90) & (time < 210)].any()
    assert not ((run.turns("end_s") > 90) & (run.turns("end_s") < 210)).any()


@pytest.mark.parametrize(
    ("per_turn", "wrap", "absolute"),
    [(4096, 4096, True), (64, 2**16, True), (10_000, 2**16, False), (10_000, None, True)],
)
def test_encoder_counts(front_end, rotor, per_turn, wrap, absolute):
    time, angle, _ = rotor()
    counts = np.floor(angle / TURN * per_turn) % (wrap or np.inf)
    counts[500] = np.nan
    table = {
        "counts_per_revolution": per_turn,
        "counts_wrap_at": wrap,
        "counts_are_absolute": absolute,
    }
    run = front_end(Block(time, {"azimuth_counts": counts}), size=333, azimuth=table)
    assert np.abs(run.azimuth_error_deg(angle)[250:]).max() < 0.1 + 200 / per_turn
    assert run.states[-1].azimuth_is_absolute == absolute


@pytest.mark.parametrize("rate", [10, 100])
@pytest.mark.parametrize("guide", [None, "rotor_speed", "azimuth_counts"])
def test_a_pulse_places_the_blade(front_end, rotor, rate, guide):
    time, angle, speed = rotor(rate, 600)
    pulse = pulses(angle - np.radians(-40))  # it comes 40° before blade 1 is up
    pulse[(angle > 30.5 * TURN) & (angle < 31.5 * TURN)] = 0
    pulse[np.argmax(angle > 50.4 * TURN)] = 1
    guides = {"rotor_speed": 1.01 * speed, "azimuth_counts": np.round(angle * 1e3 / TURN + 77)}
    signals = {"azimuth_pulse": pulse, LOAD: np.cos(angle + 1) + np.cos(3 * angle)}
    run = front_end(
        Block(time, signals | ({guide: guides[guide]} if guide else {})),
        conventions={"blade1_up_deg": 40},
        azimuth={"counts_per_revolution": 1000},
    )
    assert run.line(LOAD)["amplitude"] == pytest.approx(1, abs=0.01)
    assert run.line(LOAD)["phase_deg"] == pytest.approx(np.degrees(1), abs=0.6)
    assert len(run.turns("end_s")) > (98 if guide else 92)
    assert np.nanmedian(np.abs(run.azimuth_error_deg(angle))) < (1.5 if guide else 8)


def test_speed_alone_gives_amplitudes_but_no_phase(front_end, rotor):
    time, angle, speed = rotor(10, 900)
    speed[2000:2005] = np.nan
    signals = {"generator_speed": 97 * 1.01 * speed, LOAD: np.cos(angle) + np.cos(3 * angle) / 2}
    run = front_end(Block(time, signals), turbine={"gear_ratio": 97})
    assert not run.states[0].azimuth_is_absolute
    assert run.line(LOAD) == {"amplitude": pytest.approx(1, abs=0.01), "phase_deg": None}
    assert run.line(LOAD, 3)["amplitude"] == pytest.approx(0.5, abs=0.01)
    assert run.turns("follows")[1:].all()


@pytest.mark.parametrize("fault", ["empty", "frozen", "reversed", "degrees", "noise", "no pulses"])
@pytest.mark.parametrize("size", [None, 100])
def test_a_source_that_never_works_gives_way_to_speed(front_end, rotor, rng, fault, size):
    time, angle, speed = rotor()
    source = {
        "empty": {"azimuth": time * np.nan},
        "frozen": {"azimuth": time * 0},
        "reversed": {"azimuth": -angle % TURN},
        "degrees": {"azimuth": np.degrees(angle % TURN)},
        "noise": {"azimuth": rng.uniform(0, TURN, len(time))},
        "no pulses": {"azimuth_pulse": time * 0},
    }[fault]
    run = front_end(Block(time, source | {"rotor_speed": speed, LOAD: np.cos(angle)}), size)
    assert run.line(LOAD) == {"amplitude": pytest.approx(1, abs=0.01), "phase_deg": None}
    assert run.turns("steady").sum() > 40


def test_nothing_is_bridged_across_a_restart_and_the_rate_may_change(front_end, rotor):
    blocks = []
    for rate in (25, 10):
        time, angle, _ = rotor(rate, 60)
        blocks.append(Block(time, {"azimuth": angle % TURN, LOAD: np.cos(angle)}, restart=True))
    run = front_end(blocks)
    assert [state.rate_hz for state in run.states] == [25, 10, 10]
    assert (~run.turns("follows")).sum() == 2
    assert np.abs(run.samples(LOAD) - np.cos(np.arange(32) * TURN / 32)).max() < 0.005
