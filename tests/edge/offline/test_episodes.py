import json
from datetime import UTC, datetime

import numpy as np
import pytest

import rotorwatch
from edge.calibration import Calibration
from edge.config import Config
from edge.findings import Findings, LoadSensor, PitchMisalignment, RotorImbalance
from edge.offline.analyze import Analyst
from edge.offline.episodes import EpisodeLog
from edge.outputs.terminal import print_verdict
from firmware_io.block import Block
from firmware_io.recordings import Calendar
from sim_harness.source import turbine_config
from sim_harness.turbine import Scenario, Turbine, faults

CONFIG = turbine_config(Scenario())
START = datetime(2025, 4, 30, 23, 30, tzinfo=UTC)


@pytest.fixture(scope="module")
def repaired():
    fault = faults.PitchMisalignment(offsets_deg=(0, 3.5, 0), start_s=1200, end_s=2400)
    return Turbine(Scenario(seed=5, faults=(fault,))).advance(3600)


def blocks(signals, size):
    whole = Block(signals["time"], {n: v for n, v in signals.items() if n != "time"})
    return [whole.cut(at, at + size) for at in range(0, len(whole), size)]


def test_a_fault_that_came_and_went_has_dates_and_the_headline(repaired, tmp_path, capsys):
    stamps = np.datetime64("2025-04-30T23:30") + (repaired["time"] * 1e3).round().astype("m8[ms]")
    report = tmp_path / "report.html"
    analysis = rotorwatch.analyze(repaired | {"time": stamps}, config=CONFIG, report=report)
    document = json.loads(analysis.to_json())
    assert document["start_time"].startswith("2025-04-30T23:30")
    (pitch,) = (each for each in document["episodes"] if each["kind"] == "pitch_misalignment")
    assert (pitch["level"], pitch["blade"]) == ("alarm", 2)
    assert pitch["size"] == pitch["spread_deg"] == pytest.approx(3.5, rel=0.3)
    assert (pitch["start_s"], pitch["end_s"]) == pytest.approx((1200, 2400), abs=120)
    assert pitch["start_time"] < "2025-05-01" < pitch["end_time"]
    assert analysis.findings.pitch_misalignment.state != "fault"

    print_verdict(analysis, CONFIG)
    headline = "Pitch misalignment on blade 2 from 2025-04-30 23:"
    assert headline in capsys.readouterr().out.splitlines()[0]
    page = report.read_text()
    assert f"<h1>{headline}" in page
    assert ">01 May<" in page.partition('id="trends"')[2]


def test_a_fault_that_was_there_from_the_start_has_no_later_onset():
    fault = faults.PitchMisalignment(offsets_deg=(0, 1, 0))
    signals = Turbine(Scenario(seed=5, faults=(fault,))).advance(900)
    assert {each.start_s for each in rotorwatch.analyze(signals, config=CONFIG).episodes} == {0}


@pytest.mark.parametrize("spread_deg", [0.25, 2])
def test_a_fault_that_came_in_a_gap_starts_after_it(spread_deg):
    fault, resumed_s = faults.PitchMisalignment(offsets_deg=(0, spread_deg, 0)), 19 * 86400
    good = Turbine(Scenario(seed=5)).advance(6 * 3600)
    bad = Turbine(Scenario(seed=6, faults=(fault,))).advance(3600)
    bad["time"] = bad["time"] + resumed_s
    signals = {name: np.concatenate([good[name], bad[name]]) for name in good}
    episodes = rotorwatch.analyze(signals, config=CONFIG).episodes
    assert episodes
    assert all(resumed_s - 1 < each.start_s < resumed_s + 1800 for each in episodes)
    assert [each.end_s for each in episodes] == [None] * len(episodes)


def test_nothing_depends_on_blocks_or_on_a_pause(repaired):
    whole = Analyst(CONFIG, Calibration()).analyze(blocks(repaired, 10**6))
    assert whole.episodes[0].start_time is None
    short = blocks(repaired, 977)
    first, second = Analyst(CONFIG, Calibration(), trends=True), Analyst(CONFIG, Calibration())
    first.feed(short[:17])
    second.restore(first.save())
    assert second.analyze(short[17:]).to_json() == whole.to_json()


def pitch(state, spread_deg, statistic, blade=None, **more):
    level = None if state != "fault" else "alarm" if spread_deg > 0.3 else "note"
    return PitchMisalignment(
        state=state,
        level=level,
        blade=blade,
        spread_deg=spread_deg,
        uncertainty_deg=0.05,
        statistic=statistic,
        threshold=15.0,
        **more,
    )


def followed(*looks):
    """A look an hour: a finding, or a finding and when the rotor changed."""
    log, changed_s, tolerances = EpisodeLog(), None, Config().tolerances
    for hour, look in enumerate(looks, start=1):
        finding, changed_s = look if isinstance(look, tuple) else (look, changed_s)
        log.note(
            Findings(**{finding.kind: finding}), 3600 * hour, 3600 * hour, changed_s, tolerances
        )
    episodes = log.episodes(Calendar(), tolerances)
    return [(each.level, each.blade, each.start_s, each.end_s) for each in episodes]


GOOD, BAD = pitch("ok", 0.02, 1.0), pitch("fault", 2.0, 300.0, 1)


@pytest.mark.parametrize(
    ("looks", "expected"),
    [
        pytest.param([GOOD, BAD, BAD], [("alarm", 1, 0, None)], id="slow to show"),
        pytest.param([GOOD] * 9 + [BAD], [("alarm", 1, 32400, None)], id="after a long quiet"),
        pytest.param([BAD, PitchMisalignment()], [("alarm", 1, 0, None)], id="a dead sensor"),
        pytest.param(
            [
                GOOD,
                pitch("fault", 0.2, 20.0, 1, first_detected_s=7000.0),
                (pitch("fault", 2.0, 300.0, 1, first_detected_s=7000.0), 6900.0),
            ],
            [("alarm", 1, 6900, None)],
            id="the change is told after the fault",
        ),
        pytest.param([BAD, BAD, GOOD], [("alarm", 1, 0, 7200)], id="faded"),
        pytest.param(
            [BAD, (pitch("unknown", 0.4, 2.0), 5000.0)], [("alarm", 1, 0, 5000)], id="repaired"
        ),
        pytest.param(
            [BAD, (pitch("fault", 0.2, 30.0, 1), 5000.0)],
            [("alarm", 1, 0, 5000), ("note", 1, 5000, None)],
            id="nearly repaired",
        ),
        pytest.param(
            [BAD, (pitch("fault", 2.0, 90.0, 3), 5000.0)],
            [("alarm", 1, 0, 5000), ("alarm", 3, 5000, None)],
            id="the wrong blade was moved",
        ),
        pytest.param(
            [BAD, (pitch("unknown", 0.4, 2.0), 5000.0), pitch("fault", 2, 90.0, 1, onset_s=5000.0)],
            [("alarm", 1, 0, None)],
            id="a change that changed nothing",
        ),
        pytest.param(
            [pitch("fault", 0.29, 20.0, 1), pitch("fault", 0.4, 60.0, 1)],
            [("alarm", 1, 0, None)],
            id="evidence grows",
        ),
        pytest.param(
            [RotorImbalance(state="fault"), RotorImbalance(), RotorImbalance(state="fault")],
            [(None, None, 0, None)],
            id="a calm",
        ),
        pytest.param(
            [
                LoadSensor(state="fault", blade=b, onset_s=s, first_detected_s=s + 9)
                for b, s in ((1, 50.0), (2, 4000.0))
            ],
            [(None, 1, 50, 4000), (None, 2, 4000, None)],
            id="another gauge",
        ),
        pytest.param(
            [pitch("fault", 1, 90.0, 1, onset_s=900.0), LoadSensor(state="fault", onset_s=950.0)],
            [(None, None, 950, None)],
            id="an echo",
        ),
    ],
)
def test_where_an_episode_starts_and_ends(looks, expected):
    assert followed(*looks) == expected


def test_a_fault_that_flaps_for_years_takes_bounded_room():
    looks = [
        LoadSensor(state="ok") if hour % 2 else LoadSensor(state="fault", onset_s=3600.0 * hour + 9)
        for hour in range(600)
    ]
    episodes = followed(*looks)
    assert len(episodes) == 200
    assert (episodes[0][2], episodes[-1][3]) == (9, 3600 * 599)
