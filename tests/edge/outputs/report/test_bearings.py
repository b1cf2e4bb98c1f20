import numpy as np
import pytest

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.bearings.settings import Bearing, FaultOrders
from edge.offline.analyze import Analyst
from edge.outputs.report.bearings import bearing_charts
from edge.outputs.report.pages import analysis_report, status_page
from edge.outputs.status import Status
from firmware_io.block import Block, Burst

CONFIG = Config(bearings=(Bearing(name="<hs>", signal="acc", orders=FaultOrders(outer_race=3.6)),))


@pytest.fixture(scope="module")
def analysis():
    time = np.arange(24_000) / 6000
    noise = np.random.default_rng(0).standard_normal(len(time))
    shaft = np.sin(2 * np.pi * 20 * time)
    damaged = noise * (1 + 8 * np.exp(-900 * (time % (1 / 72))))
    bursts = tuple(  # the stated speed is 3 % high
        Burst(86400.0 * day, 6000.0, {"acc": 0.1 * (values + shaft)}, 2 * np.pi * 20.6)
        for day, values in enumerate([noise, noise, noise, damaged])
    )
    return Analyst(CONFIG, Calibration()).analyze([Block(np.empty(0), {}, bursts=bursts)])


def points(chart, style):
    paths = [data for css, data in chart.paths if style in css.split()]
    return [[tuple(map(float, p.split(","))) for p in data[1:-2].split()] for data in paths]


def test_the_marks_stand_on_the_peaks_and_the_level_shows_its_stage(analysis):
    ((spectrum, level),) = bearing_charts(analysis.bearings)
    (curve,) = points(spectrum, "fine")
    marks = [mark[0][0] for mark in points(spectrum, "outer_race")]
    assert len(marks) == 3
    for mark in marks:
        assert min(y for x, y in curve if abs(x - mark) < 1) < spectrum.down(20)
    stage = analysis.findings.bearing.stage
    ((before, after),) = points(level, f"stage{stage}")
    assert (after[0], after[1] < before[1]) == (level.RIGHT, True)
    assert level.x_label.startswith("days")


def test_both_pages_show_them_with_the_name_as_text(analysis):
    report = analysis_report(analysis, CONFIG, Calibration())
    for page in (report, status_page(Status(bearings=analysis.bearings), CONFIG)):
        assert "&lt;hs&gt;: envelope spectrum" in page
        assert "outer race 3.60" in page
    assert 'id="bearings"' not in status_page(Status(), CONFIG)
