"""Measured vibration, by the campaign's own reading of it."""

import pytest

from sim_harness.campaigns.bearing_rigs import IMS, RIGS, life, reading, tally

_, FAN, GEARBOX = RIGS


def records(shared, rig):
    return sorted((shared / "field" / rig.folder).glob("*.npz"))


@pytest.mark.parametrize("speed_error", [-0.03, 0.02])
def test_names_races_whose_orders_lie_beside_shaft_harmonics(shared, speed_error):
    paths = records(shared, FAN)
    right, _, _, wrong, _, _ = tally(paths, [FAN.finding(path, speed_error) for path in paths])
    assert (right >= 12, wrong) == (True, 0)


def test_a_gearbox_with_sound_bearings_is_ok(shared):
    assert {GEARBOX.finding(path).state for path in records(shared, GEARBOX)} == {"ok"}


def test_a_run_to_failure_at_one_record_a_day(shared):
    found = life(records(shared, IMS)[::10], range(0, 9801, 1400))
    assert [each.stage for each in found] == [None] * 4 + [1, 2, 3, 4]
    assert {each.fault for each in found[4:]} == {"outer_race"}
    assert reading(found[-1], "trend").state == "fault"
