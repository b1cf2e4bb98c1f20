"""The pictures must point where the numbers do."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from edge.config import Config
from edge.config.detection import Tolerances
from edge.config.turbine import Conventions
from edge.findings import Findings, Phasor, PitchMisalignment, RotorImbalance
from edge.outputs.report.axes import linear_axis
from edge.outputs.report.polar import polar_plots
from edge.outputs.report.quality import quality_rows
from edge.outputs.report.rotor import rotor_now
from edge.outputs.report.trends import trend_charts
from edge.outputs.report.trim import errors_on_the_way, steps_by_hand
from edge.outputs.status import Status, TrimStatus
from edge.outputs.summaries import SignalStatus, TrendPoint
from edge.trim.proposal import TrimProgress, TrimStep
from firmware_io.commands import PlcState


def bearing_of(spot):
    return math.degrees(math.atan2(spot[0], -spot[1]))


def pitched(*offsets):
    pitch = PitchMisalignment(state="ok", offsets_deg=offsets, uncertainty_deg=0.01)
    return Findings(pitch_misalignment=pitch)


@pytest.mark.parametrize(
    ("blade2", "rotation", "bearing"),
    [("ahead", "clockwise", 120), ("behind", "clockwise", -120), ("ahead", "anticlockwise", -120)],
)
def test_a_feathered_blade_draws_the_point_onto_its_own_spoke(faulty, blade2, rotation, bearing):
    config = Config(conventions=Conventions(blade2=blade2, rotation=rotation))
    pitch, mass = polar_plots(faulty(), config)
    assert bearing_of(pitch.point) == pytest.approx(bearing, abs=0.2)
    assert (bearing, "Blade 2") in pitch.spokes
    assert rotor_now(faulty(), config).blades[1].bearing_deg == bearing
    behind_blade_1 = -120 if rotation == "clockwise" else 120
    assert bearing_of(mass.point) == pytest.approx(behind_blade_1, abs=0.2)


def test_the_region_is_a_circle_that_holds_95_percent(faulty):
    plot = polar_plots(faulty(), Config())[0]
    deviation = 0.06 / 1.96 * plot.RADIUS / plot.reach
    assert 1 - math.exp(-((plot.region / deviation) ** 2) / 2) == pytest.approx(0.95, abs=0.003)


def test_a_spread_at_the_tolerance_lies_on_its_outline():
    (one_blade,) = polar_plots(pitched(0.2, -0.1, -0.1), Config())
    assert one_blade.point == one_blade.tolerance[0]
    (two_blades,) = polar_plots(pitched(0.15, 0.0, -0.15), Config())
    middle = [(a + b) / 2 for a, b in zip(*two_blades.tolerance[:2], strict=True)]
    assert two_blades.point == pytest.approx(middle, abs=0.2)


@pytest.mark.parametrize("phase", [90.0, None])
def test_a_signals_own_phasor_names_no_blade(phase):
    phasors = {"power": Phasor(5e3, phase, 1e3)}
    findings = Findings(RotorImbalance(state="fault", signal="power", phasors=phasors))
    (plot,) = polar_plots(findings, Config())
    assert "names no blade" in plot.caption
    assert not any("Blade" in label for _, label in plot.spokes)
    assert (plot.point is None) == (phase is None)
    assert not any(blade.tone for blade in rotor_now(findings, Config()).blades)
    steps = " ".join(steps_by_hand(findings, 1.0))
    assert "+1.00°, -0.50°, -0.50°" in steps
    assert ("azimuth" in steps) == (phase is None)


def test_the_steps_by_hand_undo_the_error(faulty):
    weights, pitch, _ = steps_by_hand(faulty(), 1.0)
    assert "3,000 / 3,000 / 0 kg·m" in weights
    assert "+0.30°, -0.60°, +0.30°" in pitch


def test_a_trims_way_is_drawn_only_while_the_rotor_stands_as_it_was_left():
    zero, final = (0.0, 0.0, 0.0), (-1.0, 0.5, 0.5)
    steps = (
        TrimStep("baseline", 0, zero),
        TrimStep("probe", 3, (-0.5, 0.25, 0.25), number=7),
        TrimStep("baseline", 6, zero),
        TrimStep("commit", 9, final, number=9),
    )
    plc = PlcState(True, 1, None, final, None, final)
    trim = TrimStatus(progress=TrimProgress("done", "", steps), plc=plc)
    status = Status(findings=pitched(0.25, 0.0, -0.25).all(), trim=trim)
    assert errors_on_the_way(status) == [((1.25, -0.5, -0.75), ""), ((0.75, -0.25, -0.5), "7")]
    reverted = replace(trim, plc=replace(plc, applied_deg=zero))
    assert errors_on_the_way(replace(status, trim=reverted)) == []


def test_a_trend_has_its_threshold_and_leaves_a_gap_where_nothing_was_known():
    known = {"bearing.statistic": 2.0, "bearing.threshold": 5.0}
    points = tuple(TrendPoint("", 60.0 * n, {} if n == 2 else known) for n in range(5))
    (chart,) = trend_charts(points, Tolerances())
    assert [style for style, _ in chart.paths] == ["line limit"] * 2 + ["line first"] * 2
    assert f",{chart.down(5.0)}" in chart.paths[0][1]


def test_one_bad_sample_keeps_a_signal_under_100_percent():
    counts = {"missing": 0, "wild": 1, "frozen": 0, "saturated": 0, "out_of_range": 0}
    (row,) = quality_rows({"power": SignalStatus(value=5e6, samples=10**6, **counts)})
    assert (row.value, row.usable, row.flaws) == ("5,000 kW", "99.9 %", "1 wild")


@given(st.floats(-1e29, 1e29), st.floats(0, 1e29))
def test_an_axis_holds_its_range_with_a_few_ticks(low, span):
    axis = linear_axis(low, low + span)
    assert axis.share(low) <= axis.share(low + span) <= 1
    assert 2 <= len(axis.ticks) <= 7
