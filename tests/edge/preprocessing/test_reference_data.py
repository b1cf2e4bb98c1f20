import numpy as np
import pytest

from edge.config import Config
from firmware_io.block import Block
from firmware_io.recordings import read_recordings


def read(path):
    return list(read_recordings([path], Config().signals, Config().recording))


@pytest.mark.parametrize(("number", "known"), [("00", 2543), ("02", 2587), ("04", 3559)])
def test_swift_flap_1p(front_end, shared, number, known):
    run = front_end(read(shared / f"field/swift/swift_stable_evolution_wtg_and_met_{number}.csv"))
    line = run.line("blade1_flap_moment")
    assert line == {"amplitude": pytest.approx(known, rel=0.02), "phase_deg": None}
    assert run.quality("blade1_flap_moment").wild == (number == "02")
    assert run.state("steady").all()


def test_an_empty_swift_column_is_counted_and_has_no_orders(front_end, shared):
    run = front_end(read(shared / "field/swift/swift_neutral_evolution_wtg_and_met_00.csv"))
    assert run.quality("blade1_flap_moment").usable == 0
    assert set(run.stages["orders"].orders()) == {"power", "rotor_speed"}


@pytest.mark.parametrize("names", [["azimuth"], ["azimuth", "rotor_speed"]])
def test_the_measured_encoder_has_no_phase_jump_at_its_spikes(front_end, shared, names):
    blocks = read(shared / "field/encoder/azimuth_with_spikes.csv")
    run = front_end([Block(b.time, {name: b.signals[name] for name in names}) for b in blocks])
    steps = np.degrees(np.diff(np.unwrap(run.state("azimuth_rad")[2:])))
    assert steps.sum() / 360 == pytest.approx(133.8, abs=0.05)
    # The spikes are of 13° to 88°. After each, the readings themselves stay about 3° behind.
    for spike in (1036, 8659, 9781, 10342, 11236):
        assert np.abs(steps[spike - 8 : spike + 8] - np.median(steps)).max() < 1.5
    assert run.turns("follows")[1:].all()


@pytest.mark.parametrize("wind", ["05", "06", "10"])
@pytest.mark.parametrize("names", [None, ["rotor_speed"], ["azimuth"]])
def test_openfast_records_count_from_their_first_second(front_end, shared, wind, names):
    blocks = read(shared / f"openfast/calibration_healthy/u{wind}.0.outb")
    run = front_end([Block(b.time, {n: b.signals[n] for n in names or b.signals}) for b in blocks])
    assert run.state("steady")[10:].all()
    assert all(q.usable == q.samples for q in run.stages["cleaner"].quality().values())
