"""Small seeded versions of the campaigns on the live service."""

import re

import pytest

from edge.config.trim import Limits
from firmware_io.commands import Command
from sim_harness import cli, live_trials
from sim_harness.campaigns.endurance import Day, endure, growth_mb
from sim_harness.loop import breaches
from sim_harness.plc import Judged


def assert_trimmed_safely(trim):
    assert trim.spread_deg <= 0.1 + 1e-9
    assert (trim.breaches, trim.unrecorded, trim.false_findings) == ([], 0, ())


@pytest.mark.parametrize(
    ("offsets", "verdict", "said"),
    [
        ((3.1, -1.6, -1.5), "applied", "too large"),
        ((1.0, 0.0, 0.0), "applied", "sum"),
        ((2.5, -2.5, 0.0), "the step is too large", "step"),
        ((1.0, -1.0, 0.0), "applied", "twice"),
    ],
)
def test_the_harness_would_notice_a_bad_command(offsets, verdict, said):
    log = [Judged(0.0, Command("trial", offsets, 1), verdict)] * 2
    assert any(said in breach for breach in breaches(log, Limits()))


def test_the_demo_trims_over_tcp_from_any_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["demo"]) == 0
    shown = capsys.readouterr().out
    assert re.search(r"(?s) found .* a first correction.* short return.* commit ", shown)
    assert " placed " in shown
    assert float(re.search(r"left \(truth\).* (\S+)\n", shown)[1]) <= 0.1
    assert "0 outside the limits, 0 missing" in shown
    assert "status page is at http://127.0.0.1:" in shown
    assert "<h1>Rebalanced from 3." in (tmp_path / "demo-report.html").read_text("utf-8")


def test_it_converges_through_wire_faults_over_rtu_with_a_serial_accelerometer():
    run = live_trials.with_wire_faults(12, 4, protocol="rtu", accelerometer=True)
    assert (len(run.struck) >= 4, run.stuck) == (True, 0)
    assert_trimmed_safely(run.trim)


def test_it_converges_through_kills():
    kills, trim = live_trials.with_kills(13, 2)
    assert [kill.moment == "random" for kill in kills] == [True, False]
    assert all(kill.database_sound and kill.trial_ended and kill.resumed for kill in kills)
    assert_trimmed_safely(trim)


def test_the_store_keeps_within_its_cap():
    (day,) = endure(14, days=1, steps_a_day=16, cap_mb=25.0)
    assert 11.0 < day.most_disk_mb <= 25.0  # the raw ring has gone round


def test_dropped_library_pages_do_not_hide_growth():
    days = [
        Day(resident_mb=resident, own_mb=own, most_disk_mb=0, state_kb=0, commands=0)
        for resident, own in [(100, 66), (89, 75), (88, 74)]
    ]
    assert growth_mb(days) == 9
