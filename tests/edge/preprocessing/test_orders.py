import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edge import memory
from firmware_io.block import Block
from firmware_io.signals import SI_UNITS

TURN = 2 * np.pi
NACELLE = "side_side_acceleration"


def test_amplitude_and_phase_come_from_steady_turns_only(front_end, rotor):
    time, angle, _ = rotor(seconds=600)
    service = 1.0 * (np.abs(time - 300) < 50)
    values = 2 * np.cos(angle + 0.5) + 0.3 * np.cos(3 * angle - 2) + 9 * service * np.sin(angle)
    signals = {"azimuth": angle % TURN, NACELLE: values, "service_mode": service}
    orders = front_end(Block(time, signals)).stages["orders"].orders()
    assert list(orders) == [NACELLE]
    lines = json.loads(json.dumps(orders, allow_nan=False))[NACELLE]
    assert [line["amplitude"] for line in lines.values()] == pytest.approx([2, 0, 0.3], abs=0.005)
    assert lines["1"]["phase_deg"] == pytest.approx(np.degrees(0.5), abs=0.1)
    assert lines["3"]["phase_deg"] == pytest.approx(np.degrees(-2), abs=0.5)


def test_the_spectrum_shows_lines_between_orders(front_end, rotor):
    time, angle, _ = rotor(seconds=600)
    values = 50 + np.cos(angle) + 0.5 * np.cos(1.625 * angle)
    run = front_end(Block(time, {"azimuth": angle % TURN, NACELLE: values}))
    spectrum = run.stages["orders"].spectra()[NACELLE]
    at = dict(zip(spectrum.orders, spectrum.amplitude, strict=True))
    assert [at[k] for k in (0, 1, 1.25, 1.625, 8)] == pytest.approx([0, 1, 0, 0.5, 0], abs=0.005)


def test_orders_that_the_sample_rate_cannot_show_are_left_out(front_end, rotor):
    time, angle, _ = rotor(1, 600)
    orders = front_end(Block(time, {"azimuth": angle, NACELLE: np.cos(angle)})).stages["orders"]
    assert list(orders.orders()[NACELLE]) == ["1", "2"]
    assert orders.spectra()[NACELLE].orders[-1] < 2.5


def test_noise_does_not_read_as_a_line_without_an_azimuth(front_end, rotor, rng):
    time, _, speed = rotor(10, 3600)
    run = front_end(Block(time, {"rotor_speed": speed, NACELLE: rng.normal(size=len(time))}))
    assert run.line(NACELLE)["amplitude"] < 3 * 2 / np.sqrt(len(time))


def rough_recordings(rotor, rng, source):
    time, angle, speed = rotor(10, 160)
    values = np.cos(angle) + rng.normal(0, 0.1, len(time))
    values[[40, 900]], values[300:303], values[1300:1400] = 30, np.nan, 0.25
    signals = {NACELLE: values, "rotor_speed": speed, "power": np.where(time < 150, 1e6, 0)}
    signals |= {
        "azimuth": {"azimuth": (angle + rng.normal(0, 0.01, len(time))) % TURN},
        "pulse": {"azimuth_pulse": 1.0 * (angle % TURN < 0.3)},
        "speed": {},
    }[source]
    first = Block(time, signals)
    late = Block(time, signals | {"shaft_yaw_moment": np.sin(angle)}).cut(555, 1600)
    return [first.cut(0, 555), late, Block(time + 200, signals, restart=True)]


@pytest.mark.parametrize("source", ["azimuth", "pulse", "speed"])
@pytest.mark.parametrize(("size", "restore"), [(3, False), (101, True)])
def test_block_size_and_restoring_change_nothing(front_end, rotor, rng, source, size, restore):
    blocks = rough_recordings(rotor, rng, source)
    whole, cut = front_end(blocks), front_end(blocks, size, restore)
    assert whole.turns("steady").sum() > 40
    for view, fields in (
        ("signal", [NACELLE, "shaft_yaw_moment"]),
        ("state", ["azimuth_rad", "speed_rad_s", "producing", "steady"]),
        ("turns", ["end_s", "duration_s", "follows", "steady"]),
        ("samples", [NACELLE]),
    ):
        for field in fields:
            np.testing.assert_array_equal(getattr(whole, view)(field), getattr(cut, view)(field))
    for name in (NACELLE, "shaft_yaw_moment"):
        assert cut.line(name) == pytest.approx(whole.line(name))
        assert cut.line(name)["amplitude"] == pytest.approx(1, abs=0.05)
        assert cut.quality(name) == whole.quality(name)
    np.testing.assert_allclose(
        *(run.stages["orders"].spectra()[NACELLE].amplitude for run in (whole, cut))
    )


@pytest.mark.parametrize("source", ["azimuth", "azimuth_pulse"])
def test_memory_does_not_grow(front_end, rotor, source):
    sizes = []
    for seconds in (600, 6000):
        time, angle, _ = rotor(10, seconds)
        reading = angle % TURN if source == "azimuth" else 1.0 * (angle % TURN < 0.3) * (time < 500)
        run = front_end(Block(time, {source: reading, NACELLE: np.cos(angle)}), size=1000)
        sizes.append(len(memory.save(run.stages)))
    assert sizes[1] < sizes[0] + 4000


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from([*list(SI_UNITS)[:8], NACELLE])),
)
def test_nonsense_never_raises_or_warns(front_end, rotor, seed, names):
    rng = np.random.default_rng(seed)
    time, angle, speed = rotor(10, 100)
    sound = {"azimuth": angle, "azimuth_counts": angle * 16, "azimuth_pulse": angle // TURN}
    signals = {name: sound.get(name, speed).copy() for name in sorted(names)}
    for values in (time, *signals.values()):
        for start in rng.integers(1000, size=rng.integers(4)):
            nonsense = rng.choice([np.nan, np.inf, -np.inf, 1e300, -1e14, 1e-320, 0, 150])
            values[start : start + rng.choice([1, 5, 300])] = nonsense
    table = {"counts_per_revolution": 100, "counts_wrap_at": 256}
    run = front_end(Block(time, signals), size=int(rng.integers(50, 1000)), azimuth=table)
    assert (np.diff(run.time) > 0).all()
    assert (run.turns("duration_s") > 0).all()
    json.dumps(run.stages["orders"].orders(), allow_nan=False)
