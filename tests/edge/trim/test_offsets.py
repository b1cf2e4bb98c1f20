import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.config.trim import Limits
from edge.trim.offsets import on_grid, toward, within_range
from firmware_io.commands import distance_deg

offsets = st.tuples(*[st.floats(-12, 12)] * 3)
resolutions = st.sampled_from([0.01, 0.05, 0.1, 0.25])


@given(offsets, resolutions)
def test_settings_lie_on_the_grid_and_sum_to_zero(wanted, resolution):
    setting = on_grid(wanted, resolution)
    assert sum(setting) == pytest.approx(0, abs=1e-9)
    for offset, exact in zip(setting, wanted, strict=True):
        assert offset / resolution == pytest.approx(round(offset / resolution))
        assert abs(offset - exact + sum(wanted) / 3) <= 2 / 3 * resolution + 1e-9


@given(offsets, offsets, resolutions)
def test_a_step_keeps_within_the_limits(target, start, resolution):
    limits = Limits(pitch_resolution_deg=resolution)
    start = within_range(start, limits)
    step = toward(target, start, limits)
    assert max(map(abs, step)) <= limits.max_offset_deg + 1e-9
    assert distance_deg(step, start) <= limits.max_step_deg + 1e-9


def test_a_long_step_is_scaled_and_not_clipped():
    assert toward((3, -1, -2), (0, 0, 0), Limits()) == pytest.approx((2, -2 / 3, -4 / 3), abs=0.02)
