"""Reports in a real browser."""

import math
import re

import pytest
from msgspec.structs import replace

from edge.calibration import Calibration
from edge.cli import main
from edge.config import Config
from edge.config.turbine import Turbine
from edge.findings import Findings
from edge.outputs.analysis import Analysis
from edge.outputs.report.pages import analysis_report, status_page, status_report
from edge.outputs.status import Status
from firmware_io.commands import PlcState
from firmware_io.recordings import FileMapping, Remark
from firmware_io.recordings.notes import MappedSignal
from sim_harness.cli import main as simulate


def both_reports(status):
    name = status.turbine
    column = MappedSignal("power", name, "kW", "config")
    analysis = Analysis(
        minutes=status.minutes,
        findings=status.findings_by_kind,
        orders=status.orders,
        spectra=status.spectra,
        signals=status.signals,
        trends=tuple(replace(point, utc="") for point in status.trends),
        files=(FileMapping(name, "text table", name, 10.0, (column,), (name,)),),
        notes=(Remark(name, "warning", name),),
    )
    config = Config(turbine=Turbine(name=name, rotor_mass_kg=1e5, rated_speed_rpm=12.0))
    calibration = Calibration(turbine=name, sections={name: {}})
    return analysis_report(analysis, config, calibration), status_report(status, config)


def test_a_misaligned_blade_goes_from_a_recording_to_the_picture(tab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cases = {"healthy": "", "probe": "--trim 1 -0.5 -0.5", "faulty": "--misalignment 0 0 -1.2"}
    for seed, (name, options) in enumerate(cases.items(), start=1):
        simulate(f"record --out {name} --wind 16 --sensors shaft --seed {seed} {options}".split())
    assert main(["calibrate", "--out", "c.json", "--healthy", "healthy", "--probe", "probe"]) == 0
    assert main(["analyze", "--calibration", "c.json", "--report", "r.html", "faulty"]) == 0
    requests = []
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto((tmp_path / "r.html").as_uri())
    assert tab.inner_text("h1") == "Pitch misalignment on blade 3"
    assert tab.locator(".blade.alarm").get_attribute("data-blade") == "3"
    for part in (".polar .region", "#trends .limit", "#spectra .line", "#rebalancing li"):
        assert tab.locator(part).count(), part
    assert "100 %" in tab.inner_text("#quality")
    assert "pitch_spread_deg" in tab.inner_text("#settings")
    assert tab.evaluate("getComputedStyle(document.body).margin") == "0px"  # the policy lets it in
    assert (tab.overflow(), requests) == (0, [tab.url])
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", tab.pdf(format="A4"))) <= 4


@pytest.mark.parametrize("name", ['"><script>alert(1)</script>`<b>`', "=1+1 {{7*7}}", "W" * 300])
def test_a_name_stays_text_and_fits_a_phone(tab, busy_status, name):
    for report in both_reports(busy_status(name)):
        tab.set_content(report.replace("<details", "<details open"))
        assert tab.inner_text(".turbine") == name
        assert name in tab.inner_text("#quality")
        assert tab.locator("script").count() == 0
        assert tab.overflow() == 0


def test_odd_numbers_are_drawn_or_left_out(tab, busy_status):
    for x in (math.nan, math.inf, 0.0, 1e-300, 1e25, 1e300):
        reports = both_reports(busy_status(x=x))
        assert not re.search(r"\b(nan|inf)\b", "".join(reports), re.IGNORECASE), x
        tab.set_content(reports[1])  # a bad coordinate is a console error


def test_with_no_signals_everything_is_unknown(tab):
    nothing = Analysis(minutes=0, findings=Findings(), orders={}, spectra={}, signals={})
    for report in (
        analysis_report(nothing, Config(), Calibration()),
        status_report(Status(), Config()),
    ):
        tab.set_content(report)
        assert tab.inner_text("h1") == "Nothing could be judged yet"
        assert tab.locator(".finding.unknown").count() == 7
        assert tab.overflow() == 0


def test_nobody_is_told_to_move_a_blade_during_a_trial(busy_status):
    status, probe = busy_status(), (1.0, -0.5, -0.5)
    trial = replace(status.trim, plc=PlcState(True, 1, None, (0.0, 0.0, 0.0), probe, probe))
    assert "Nothing by hand" not in status_page(status, Config())
    assert "Nothing by hand" in status_page(replace(status, trim=trial), Config())
