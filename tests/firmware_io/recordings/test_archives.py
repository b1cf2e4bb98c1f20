"""Folders, wildcards, listings, dates, and going on where a reading stopped."""

import os
from datetime import datetime, timedelta

import msgspec
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from firmware_io.errors import InputError
from firmware_io.recordings import (
    Bookmark,
    RecordingFile,
    list_recordings,
    read_arrays,
    read_recordings,
)

START = datetime(2024, 3, 30, 23, 59, 50)


def log(start, stop, stamp=lambda moment: moment.isoformat()):
    rows = (f"{stamp(START + timedelta(seconds=n / 10))},{n}" for n in range(start, stop))
    return ["time,power [W]", *rows]


def calendar_of(*paths):
    bookmark = Bookmark()
    list(read_recordings(paths, bookmark=bookmark))
    return bookmark.calendar


def test_folders_are_read_to_any_depth_and_loops_end(read, save, tmp_path):
    for folder, start in [("2024/03/31", 100), ("2024/03", 0), (".trash", 200)]:
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        save(log(start, start + 100), f"{folder}/log.csv")
    (tmp_path / "2024/03/up").symlink_to(tmp_path)
    assert_array_equal(read(tmp_path)["power"], np.arange(200))


def test_wildcards_are_expanded_unless_the_name_exists(read, save, tmp_path):
    (tmp_path / "site [old]").mkdir()
    for name, start in [("a1.csv", 0), ("a2.csv", 100), ("a[1].txt", 200)]:
        save(log(start, start + 100), f"site [old]/{name}")
    assert len(read(tmp_path / "site [old]" / "a?.csv").time) == 200
    assert len(read(tmp_path / "**" / "*.*").time) == 300
    assert read(tmp_path / "site [old]" / "a[1].txt")["power"][0] == 200
    with pytest.raises(InputError, match="nothing matches"):
        read(tmp_path / "*.tdms")


@pytest.mark.parametrize(
    ("stamp", "start_time"),
    [
        (lambda t: t.isoformat(), "2024-03-30T23:59:50.500"),
        (lambda t: t.isoformat() + "Z", "2024-03-30T23:59:50.500+00:00"),
        (lambda t: t.isoformat() + "-03:30", "2024-03-30T23:59:50.500-03:30"),
        (lambda t: f"{t:%d.%m.%Y %H:%M:%S.%f} CET", "2024-03-30T23:59:50.500+01:00"),
        (lambda t: (t - datetime(1970, 1, 1)).total_seconds(), "2024-03-30T23:59:50.500+00:00"),
        (lambda t: (t - datetime(1899, 12, 30)) / timedelta(days=1), "2024-03-30T23:59:50.500"),
        (lambda t: f"{t:%H:%M:%S.%f}", None),
        (lambda t: (t - START).total_seconds(), None),
    ],
)
def test_the_start_is_given_as_the_files_give_it(save, stamp, start_time):
    path = save(log(5, 200, stamp))
    assert calendar_of(path).start_time == start_time
    assert list_recordings(path)[0].start_time == start_time


def test_dates_hold_across_gaps_and_a_clock_that_is_set_back(save):
    set_back = log(9000, 9100) + [f"{row}.5" for row in log(8000, 8100)[1:]]
    calendar = calendar_of(save(log(0, 100), "b.csv"), save(set_back, "a.csv"))
    assert calendar.time_after(9.9) == "2024-03-30T23:59:59.900"
    assert calendar.time_after(900) == "2024-03-31T00:14:50"
    assert calendar.time_after(911) == "2024-03-31T00:13:11"
    assert len(calendar.stretches) == 2


def test_a_data_frames_zone_is_kept():
    pandas = pytest.importorskip("pandas")
    index = pandas.date_range("2024-07-01", periods=50, freq="100ms", tz="Europe/Berlin")
    bookmark = Bookmark()
    list(read_arrays(pandas.DataFrame({"GenPwr": np.arange(50)}, index), bookmark=bookmark))
    assert bookmark.calendar.time_after(2) == "2024-07-01T00:00:02+02:00"


def test_a_listing_opens_only_what_is_new_or_changed(save, tmp_path):
    kept, changed = save(log(100, 200), "a.csv"), save(log(0, 100), "b.csv")
    stored = msgspec.json.encode(list_recordings(tmp_path))
    status = kept.stat()
    kept.write_bytes(bytes(status.st_size))  # it would be refused, if it were opened
    os.utime(kept, ns=(status.st_atime_ns, status.st_mtime_ns))
    save(log(300, 450), changed.name)
    known = msgspec.json.decode(stored, type=list[RecordingFile])
    files = list_recordings(tmp_path, known=known)
    assert [(file.path, file in known) for file in files] == [(kept, True), (changed, False)]


@pytest.mark.parametrize("later", [(200, 300), (150, 300), (900, 1000)])
def test_a_stored_bookmark_goes_on_as_one_reading_would(read, save, tmp_path, later):
    for span in [(0, 100), (100, 200), later]:
        save(log(*span), f"{span[0]}.csv")
    files, bookmark = list_recordings(tmp_path), Bookmark()
    blocks = list(read_recordings(files[:2], bookmark=bookmark))
    bookmark = msgspec.json.decode(msgspec.json.encode(bookmark), type=Bookmark)
    blocks += read_recordings(files[2:], bookmark=bookmark)
    assert_allclose(np.concatenate([block.time for block in blocks]), read(tmp_path).time)
    assert not any(block.restart for block in blocks)
    assert bookmark.calendar == calendar_of(tmp_path)


def test_day_and_month_are_settled_at_midnight_or_said_to_be_in_doubt(read, save):
    def stamp(moment):
        return f"{moment + timedelta(days=32):%m/%d/%Y %H:%M:%S.%f}"

    assert calendar_of(save(log(0, 200, stamp))).start_time == "2024-05-01T23:59:50"
    assert "taken to start at 2024-01-05T23:59:50" in read(save(log(0, 50, stamp))).remarks
