"""Stages of damage, and one burst a day."""

import math

import numpy as np
import pytest

from edge.monitors.bearings.stages import STAGES, impact_power
from edge.monitors.bearings.view import MOST_LEVELS, LevelLog, LevelPoint
from firmware_io.block import Block, Burst

DAY_S = 86400.0


def days(rig, sizes, gains=None, speeds_hz=None):
    """One burst a day, of a tenth of the rig's signal so that no absolute limit is reached."""
    for day, size in enumerate(sizes):
        values = rig.block(3.585, seconds=2, seed=day, size=size).signals["acc"]
        speed = 2 * np.pi * (speeds_hz[day] if speeds_hz is not None else 20)
        burst = Burst(day * DAY_S, 6000.0, {"acc": values * (gains[day] if gains else 0.1)}, speed)
        yield Block(np.empty(0), {}, bursts=(burst,))


def test_the_impacts_power_is_measured_through_noise_tones_and_a_knock(rig):
    noise = rig.block().signals["acc"]
    values = rig.block(3.585).signals["acc"]
    true = np.mean((values - noise) ** 2)
    values = values + 2 * np.sin(np.arange(len(values)) * 0.3)
    values[5000:5050] *= 100
    impacts, rest = impact_power(values, np.full(len(values), 20.0), rig.rate_hz, 3.585)
    assert (impacts, rest) == pytest.approx((true, 3.0), rel=0.1)


def test_stages_rise_with_the_impacts_and_never_fall(rig):
    sizes = [0, 0, 0, 0, 4, 7, 14, 4, 25]
    found = [rig.finding(list(days(rig, sizes[:count]))) for count in range(4, 10)]
    assert [each.stage for each in found] == [None, 1, 2, 3, 3, 4]
    assert [each.severity for each in found] == ["ok", "note", *["alarm"] * 4]
    assert {each.advice for each in found[1:]} == {stage.advice for stage in STAGES.values()}


@pytest.mark.parametrize(
    ("size", "gain", "keys", "stage"),
    [
        (4, 0.1, {}, 1),
        (25, 0.1, {}, 3),
        (4, 8.0, {}, 3),
        (4, 8.0, {"impacts_m_s2": (5.0, 10.0, 20.0)}, 1),
        (25, 4.0, {}, 4),
    ],
)
def test_one_record_has_a_stage_too(rig, size, gain, keys, stage):
    assert rig.finding(list(days(rig, [size], [gain])), rig.config(**keys)).stage == stage


def test_the_trend_works_from_one_burst_a_day(rig):
    def trend(gains):
        finding = rig.finding(list(days(rig, [0] * len(gains), gains)), rig.config(orders=None))
        return rig.reading(finding, "trend").state, finding.onset_s

    assert trend([1] * 6) == ("ok", None)
    assert trend([1] * 6 + [30, 1, 1]) == ("ok", None)
    assert trend([1] * 6 + [3] * 3) == ("fault", pytest.approx(6 * DAY_S, abs=5))


@pytest.mark.parametrize(("gain", "state"), [(1, "ok"), (3, "fault")])
def test_daily_bursts_at_many_speeds_share_a_baseline(rig, gain, state):
    speeds_hz = 20 * 1.05 ** np.resize([0, 3, -2, 1, -3, 2, -1], 21)
    gains = (speeds_hz / 20) ** 4 * np.where(np.arange(21) < 17, 1, gain)
    blocks = list(days(rig, [0] * 21, list(gains), speeds_hz))
    assert rig.reading(rig.finding(blocks, rig.config(orders=None)), "trend").state == state


def test_the_log_of_levels_keeps_a_whole_life_in_bounded_memory():
    log = LevelLog()
    for hour in range(1000):
        log.add(LevelPoint(3600.0 * hour, 1.0 + hour, stage=int(hour >= 900)), top_hz=5000)
        log.add(LevelPoint(3600.0 * hour + 10, 0.0, 0), top_hz=94)  # the same sensor's stream
    assert len(log.points) == MOST_LEVELS
    assert (log.points[0].rms_m_s2, log.points[-1].rms_m_s2) == (1.0, 1000.0)
    for point in log.points:
        assert math.isclose(point.rms_m_s2, point.elapsed_s / 3600, abs_tol=10)
        assert point.stage == (point.elapsed_s >= 900 * 3600)
