import os
import shutil
import sys
from types import SimpleNamespace

import numpy as np

from edge.config import Config
from edge.service.store.bursts import RecentBursts, read_bursts
from edge.service.store.ring import Ring, frames, ring_files
from edge.service.store.snapshots import Alarm, Snapshots
from firmware_io.block import Block, Burst
from firmware_io.recordings import read_recordings


def fill(ring, seconds, start_s=0):
    for second in range(start_s, start_s + seconds):
        time = second + np.arange(10) / 10
        signals = {"rotor_speed": 1 + time / 1e4}
        if second % 7:
            signals["wind_speed"] = np.full(10, 9.0)
        ring.add(Block(time, signals, restart=second == 0, slow_rates_hz={"wind_speed": 1.0}))
    ring.flush()


def column(folder, name):
    parts = []
    for path in ring_files(folder):
        with path.open("rb") as file:
            parts += [frame.column(name) for frame in frames(file)]
    return np.concatenate(parts)


def alarm(from_s, until_s):
    return Alarm(
        utc="", kinds=("bearing",), from_s=from_s, alarm_s=until_s, until_s=until_s, findings=[]
    )


def replay(path):
    config = Config()
    return list(read_recordings([path], config.signals, config.recording))


def test_it_keeps_the_newest_samples_within_its_cap(tmp_path):
    fill(Ring(tmp_path, 100_000), 2000)
    time = column(tmp_path, "time")
    assert 85_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 100_000
    assert time[-1] == 1999.9
    np.testing.assert_allclose(np.diff(time), 0.1)
    np.testing.assert_array_equal(np.isnan(column(tmp_path, "wind_speed")), time % 7 < 1)


def test_a_torn_frame_costs_only_itself_and_time_runs_on(tmp_path):
    fill(Ring(tmp_path, 10**6), 33)
    (path,) = ring_files(tmp_path)
    path.write_bytes(path.read_bytes()[:-100])
    fill(Ring(tmp_path, 10**6), 11)
    time = column(tmp_path, "time")
    assert len(time) == 330
    assert (np.diff(time) > 0).all()


def test_it_leaves_the_last_of_the_disk_to_the_audit_trail(tmp_path, monkeypatch):
    ring = Ring(tmp_path, 10**6)
    fill(ring, 11)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
        fill(ring, 11, 11)
        assert "nearly full" in ring.problem
    fill(ring, 11, 22)
    assert ring.problem is None
    assert len(column(tmp_path, "time")) == 220


def test_a_snapshot_is_a_recording_with_the_very_samples(tmp_path):
    ring = Ring(tmp_path / "raw", 10**6)
    fill(ring, 300)
    snapshots = Snapshots(tmp_path / "snapshots", ring.folder, 10**6)
    snapshots.begin(alarm(110.0, 219.0), {"calibration.json": b"{}"})
    snapshots.close()
    blocks = replay(snapshots.folder / snapshots.names[0] / "samples.npz")
    speed = np.concatenate([block.signals["rotor_speed"] for block in blocks])
    np.testing.assert_array_equal(speed, column(ring.folder, "rotor_speed")[1100:2200])
    assert blocks[0].slow_rates_hz == {"wind_speed": 1.0}


def test_a_snapshot_that_a_crash_cut_short_is_finished_later(tmp_path):
    ring = Ring(tmp_path / "raw", 10**6)
    fill(ring, 100)
    Snapshots(tmp_path / "snapshots", ring.folder, 10**6).begin(alarm(0.0, 200.0), {})
    snapshots = Snapshots(tmp_path / "snapshots", ring.folder, 10**6)
    snapshots.close()
    assert snapshots.names == ("000001-bearing",)


def test_a_snapshots_files_are_flushed_and_then_the_folder_with_their_names(tmp_path, monkeypatch):
    ring = Ring(tmp_path / "raw", 10**6)
    fill(ring, 100)
    snapshots = Snapshots(tmp_path / "snapshots", ring.folder, 10**6)
    folder, flushed = snapshots.folder / "000001-bearing", []

    def fsync(descriptor):
        flushed.append((os.fstat(descriptor).st_ino, (folder / "samples.npz").exists()))

    monkeypatch.setattr(os, "fsync", fsync)
    snapshots.begin(alarm(0.0, 50.0), {"calibration.json": b"{}"})
    snapshots.close()
    before_the_rename = {(path.stat().st_ino, False) for path in (*folder.iterdir(), folder.parent)}
    assert before_the_rename <= set(flushed)
    assert flushed[-1] == (folder.stat().st_ino, True)


def test_snapshots_keep_within_their_cap(tmp_path):
    ring = Ring(tmp_path / "raw", 10**6)
    fill(ring, 1000)
    for _ in range(5):
        snapshots = Snapshots(tmp_path / "snapshots", ring.folder, 100_000)
        snapshots.begin(alarm(0.0, 999.0), {})
        snapshots.close()
    files = [path for path in snapshots.folder.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) <= 100_000
    assert snapshots.names[-1] == "000005-bearing"


def test_a_snapshots_bursts_read_back_as_the_service_got_them(tmp_path):
    recent = RecentBursts()
    for number, speed in enumerate((None, 150.0, np.full(8, 151.0))):
        recent.add(Burst(60.0 * number, 12e3, {"hs": np.arange(8.0) + number}, speed), 0.2)
    for name, content in recent.files().items():
        (tmp_path / name).write_bytes(content)
    second, third = read_bursts(tmp_path, after=1)
    assert (second.time_s, second.rate_hz, second.shaft_speed) == (60.0, 12e3, 150.0)
    assert list(third.signals) == ["hs"]
    np.testing.assert_array_equal(third.signals["hs"], np.arange(8.0) + 2)
    np.testing.assert_array_equal(third.shaft_speed, np.full(8, 151.0))


def test_its_endless_file_names_are_not_interned(tmp_path, monkeypatch):
    ring, interned, intern = Ring(tmp_path, 100_000), [], sys.intern
    with monkeypatch.context() as patch:
        patch.setattr(sys, "intern", lambda text: interned.append(text) or intern(text))
        fill(ring, 2000)
    assert column(tmp_path, "time")[0] > 1000
    assert not [text for text in interned if text.endswith(".raw")]


def test_the_cap_covers_the_files_of_an_earlier_run(tmp_path):
    fill(Ring(tmp_path, 100_000), 500)
    earlier = ring_files(tmp_path)
    earlier[0].unlink()
    ring = Ring(tmp_path, 100_000)
    earlier[1].unlink()  # behind its back
    fill(ring, 500)
    assert ring.problem is None
    assert not set(earlier) & set(ring_files(tmp_path))
