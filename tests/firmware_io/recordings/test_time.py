"""Time within one file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_io.errors import InputError
from firmware_io.recordings.alignment import DelayAligner
from firmware_io.recordings.formats.in_memory import ArrayTable
from firmware_io.recordings.recording import Recording
from firmware_io.recordings.settings import Column, RecordingSettings

TIME = np.arange(300) / 10


def run(rows, signals=None, **columns):
    """Time, signals, the times of restarts, and warnings."""
    recording = Recording(ArrayTable(columns, {}), signals or {}, RecordingSettings(), ())
    warnings, blocks, aligner = [], [], DelayAligner()
    for block in recording.blocks(warnings.append, rows):
        blocks += aligner.push(block, recording.delays_s, recording.steps_to_align_s)
    blocks += aligner.flush()
    values = {name: np.concatenate([b.signals[name] for b in blocks]) for name in blocks[0].signals}
    restarts = [block.time[0] for block in blocks if block.restart]
    return np.concatenate([block.time for block in blocks]), values, restarts, " ".join(warnings)


pytestmark = pytest.mark.parametrize("rows", [11, 50, 1000])


@pytest.mark.parametrize("wild", [1e6, -5.0, np.nan])
def test_a_wild_time_costs_only_its_row(rows, wild):
    time = TIME.copy()
    time[[49, 100]] = wild
    found, values, restarts, warnings = run(rows, time=time, power=TIME)
    assert_allclose(found, np.delete(TIME, [49, 100]))
    assert_allclose(values["power"], found)
    assert not restarts
    assert "rows left out" in warnings


@pytest.mark.parametrize(
    "order", [np.repeat(range(300), 2), np.r_[0:150, 145:300], np.r_[0:300, 0:300]]
)
def test_repeated_rows_count_once(rows, order):
    found, values, restarts, _ = run(rows, time=TIME[order], power=TIME[order])
    assert_allclose(found, TIME)
    assert_allclose(values["power"], TIME)
    assert not restarts


def test_a_time_that_starts_anew_begins_a_new_record(rows):
    found, values, restarts, _ = run(rows, time=np.tile(TIME[:100], 3), power=TIME)
    assert_allclose(found, TIME)
    assert_allclose(values["power"], TIME)
    assert restarts == pytest.approx([10, 20])


def test_shuffled_rows_are_refused(rows):
    with pytest.raises(InputError, match="sort them by time"):
        run(rows, time=np.random.default_rng(0).permutation(TIME), power=TIME)


def test_rows_that_share_whole_seconds_are_spread(rows):
    true = np.delete(TIME, np.s_[100:150])[4:-3]
    found, *_ = run(rows, time=np.floor(true), power=true)
    assert_allclose(found, true, atol=1e-9)


def test_interleaved_turbines_are_refused(rows):
    with pytest.raises(InputError, match="several turbines"):
        run(rows, time=np.repeat(TIME, 2), power=np.column_stack([TIME, TIME + 99]).ravel())


def test_a_delay_is_taken_out_also_across_the_wrap(rows):
    late = {name: Column(column=name, delay_s=0.25) for name in ("azimuth", "power")}
    seen = TIME - 0.25
    found, values, *_ = run(rows, late, time=TIME, azimuth=seen % (2 * np.pi), power=seen)
    assert_allclose(found, TIME)
    assert_allclose(values["power"][:-3], TIME[:-3], atol=1e-12)
    assert_allclose(np.exp(1j * values["azimuth"][:-3]), np.exp(1j * TIME[:-3]), atol=1e-12)
    assert np.isnan(values["power"][-3:]).all()


def test_a_slow_column_is_filled_but_its_gaps_are_not(rows):
    wind = np.where((np.arange(300) % 10 == 0) & ((TIME < 12) | (TIME > 16)), TIME, np.nan)
    _, values, *_ = run(rows, time=TIME, power=TIME, wind_speed=wind)
    expected = np.where(((TIME > 11) & (TIME < 17)) | (TIME > 29), np.nan, TIME)
    assert_allclose(values["wind_speed"], expected)


def test_each_column_may_have_its_own_time(rows):
    found, values, *_ = run(rows, time1=2 * TIME, power=2 * TIME, time2=TIME, wind_speed=TIME)
    assert_allclose(found, TIME)
    assert_allclose(values["power"], TIME)
