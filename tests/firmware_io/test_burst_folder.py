from functools import partial

import numpy as np
import pytest

from firmware_io.burst_folder import SETTLE_S, BurstFolder
from firmware_io.recordings import read_recordings

ROWS = "time [s],acc [g],rpm\n" + "".join(f"{n / 2000},{n % 7},1200\n" for n in range(1000))


class Site:
    def __init__(self, root):
        self.path, self.ledger = root / "bursts", root / "taken"
        self.path.mkdir()
        self.now, self.events = 0.0, []
        self.start()

    def start(self):
        read = partial(read_recordings, extra=("acc", "shaft_speed"))
        self.folder = BurstFolder(
            self.path, read, ledger=self.ledger, on_event=self.events.append, clock=lambda: self.now
        )

    def polls(self, count=4):
        bursts = []
        for _ in range(count):
            self.now += SETTLE_S
            bursts += self.folder.poll(self.now)
        return bursts


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_waits_until_a_file_has_stopped_growing(site):
    for size in (0, 100, 3000, 9000, len(ROWS)):
        (site.path / "a.csv").write_text(ROWS[:size])
        assert site.polls(1) == []
    (burst,) = site.polls()
    assert burst.rate_hz == pytest.approx(2000)
    assert burst.signals["acc"] == pytest.approx(np.arange(1000) % 7 * 9.80665)
    assert burst.signals["shaft_speed"] == pytest.approx(np.full(1000, 40 * np.pi))


def test_a_stalled_npz_is_reported_once_and_taken_when_whole(site, tmp_path):
    np.savez(tmp_path / "whole.npz", acc=np.arange(500.0), sample_rate=12000, rpm=1200.0)
    data = (tmp_path / "whole.npz").read_bytes()
    (site.path / "a.npz").write_bytes(data[:200])
    assert (site.polls(), len(site.events)) == ([], 1)
    (site.path / "a.npz").write_bytes(data)
    assert [len(burst.signals["acc"]) for burst in site.polls()] == [500]


def test_takes_each_file_once_over_a_restart_and_an_outage(site, tmp_path):
    for name in ("a.csv", "b.csv", ".hidden.csv", "c.csv.part"):
        (site.path / name).write_text(ROWS)
    assert len(site.polls()) == 2
    site.start()
    site.path.rename(tmp_path / "away")
    assert (site.polls(), len(site.events)) == ([], 1)
    (tmp_path / "away").rename(site.path)
    assert site.polls() == []
    (site.path / "a.csv").write_text(ROWS[: ROWS.rindex("\n", 0, 9000) + 1])
    assert len(site.polls()) == 1
    assert len(list(site.path.iterdir())) == 4
