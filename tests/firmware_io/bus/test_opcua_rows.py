"""From each node's changes to rows, with made-up times."""

import math

import numpy as np
import pytest

from firmware_io.live.aligner import Aligner
from firmware_io.opcua.rows import Change, Publication, RowBuilder
from firmware_io.reader import Samples

AZIMUTH, SWAY, FLAG = range(3)
SERVER_S = 5000.0  # its clock, when ours shows 0


@pytest.fixture
def device(settings):
    def make(names=("azimuth", "side_side_acceleration", "curtailed")):
        signals = {name: {"node": f"ns=2;s={name}"} for name in names}
        url = "opc.tcp://127.0.0.1:4840"
        return settings(protocol="opcua", host=None, url=url, rate_hz=10, signals=signals)

    return make


def rows_of(device, extra=None, lag_s=0.0, sway_late=0, step_s=lambda n: 0.0):
    """Ten seconds in which sample n has the azimuth n and the sway -n."""
    builder, rows = RowBuilder(device, 0.2), []
    for n in range(0, 100, 2):
        now = n / 10 + 0.15

        def at(k):
            return SERVER_S + k / 10 - lag_s + step_s(k)

        changes = [Change(AZIMUTH, at(k), k) for k in (n, n + 1)]
        late = (k for k in (n - sway_late, n + 1 - sway_late) if k >= 0)
        changes += [Change(SWAY, at(k) + 0.004, -k) for k in late]
        changes += [Change(FLAG, 17.0, 0)] * (n == 0) + (extra or {}).get(n, [])
        builder.add(Publication(now, SERVER_S + now + step_s(n), changes))
        rows += builder.rows(now + 0.01)
    return builder, rows


@pytest.mark.parametrize("sway_late", [0, 2])
def test_rows_fall_on_the_azimuth_and_a_quiet_flag_keeps_its_value(device, sway_late):
    _, rows = rows_of(device(), {50: [Change(FLAG, SERVER_S + 5.03, 1)]}, sway_late=sway_late)
    assert [row.values for row in rows] == [(k, -k, k >= 50) for k in range(1, 98)]


def test_a_bad_status_is_missing_until_a_good_one_comes(device):
    bad = Change(FLAG, SERVER_S + 2, math.nan, "its status is BadSensorFailure")
    builder, rows = rows_of(device(), {20: [bad], 40: [Change(FLAG, SERVER_S + 4, 1)]})
    assert [row.values[0] for row in rows if math.isnan(row.values[FLAG])] == [*range(20, 40)]
    assert builder.problems == {}


def test_a_change_that_comes_late_is_not_current_until_as_long_has_passed(device):
    builder, rows = rows_of(device(), {50: [Change(FLAG, SERVER_S + 2, 0)]})
    unknown = [row.values[0] for row in rows if math.isnan(row.values[FLAG])]
    assert (unknown[0], unknown[-1]) == (pytest.approx(49, abs=1), pytest.approx(78, abs=2))
    assert "3 s late" in builder.problems[FLAG]


def test_what_a_full_queue_lost_is_missing(device):
    builder = RowBuilder(device(), 0.0)
    builder.add(Publication(0, 0, [Change(AZIMUTH, 0, 0), Change(SWAY, 0, 5)]))
    changes = [Change(AZIMUTH, k / 10, k) for k in range(1, 5)]
    builder.add(Publication(0.4, 0.4, [*changes, Change(SWAY, 0.4, 6, follows_loss=True)]))
    np.testing.assert_array_equal([r.values[SWAY] for r in builder.rows(1)], [np.nan] * 3 + [6])


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_step_of_the_servers_clock_loses_no_row(device, step_s):
    _, rows = rows_of(device(), step_s=lambda k: step_s * (k >= 50))
    assert [row.values[:2] for row in rows] == [(k, -k) for k in range(1, 98)]


@pytest.mark.parametrize("lag_s", [0, 20])
def test_a_sample_is_as_old_as_its_source_stamp_says(device, lag_s):
    _, rows = rows_of(device(), lag_s=lag_s)
    taken_at, stamps_s, values = map(np.array, zip(*rows, strict=True))
    aligner = Aligner([device()])
    aligner.add("plc", Samples(taken_at, 10 * stamps_s, values.T))
    aligner.take(10.0, [])
    assert 10.0 - aligner.sampled_at["azimuth"] == pytest.approx(lag_s + 0.3, abs=0.1)


def test_signals_that_may_rest_get_rows_from_the_servers_keep_alives(device):
    builder = RowBuilder(device(["curtailed"]), 0.0)
    for n in range(6):
        builder.add(Publication(n / 5, 9 + n / 5 + n / 1000, [Change(0, 1.0, 1)] * (n == 0)))
    assert [row.values for row in builder.rows(2)] == [(1,)] * 11


def test_a_hung_controller_behind_a_living_server_gives_no_rows(device):
    builder, _ = rows_of(device())
    list(builder.rows(11))
    for n in range(10):
        builder.add(Publication(11 + n, SERVER_S + 11 + n, []))
    assert list(builder.rows(30)) == []
