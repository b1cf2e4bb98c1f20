import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_io.errors import InputError
from firmware_io.recordings import read_recordings
from firmware_io.recordings.settings import Column

START = datetime(2024, 2, 12, 23, 59, 45)
CLOCKS = {
    "seconds": lambda t: f"{t:.1f}",
    "dates": lambda t: (START + timedelta(seconds=t)).isoformat(),
    "month first": lambda t: (START + timedelta(seconds=t)).strftime("%m/%d/%Y %H:%M:%S.%f"),
    "time of day": lambda t: (START + timedelta(seconds=t)).strftime("%H:%M:%S.%f"),
    "epoch": lambda t: f"{1_707_782_385 + t:.1f}",
}


def log(start, stop, clock="seconds", level=0, digits=6):
    rows = (f"{CLOCKS[clock](n / 10)},{level + n / 7:.{digits}g}" for n in range(start, stop))
    return "\n".join(["time,power [W]", *rows, ""])


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_loggers_files_join_in_the_order_of_their_contents(read, save, tmp_path, clock):
    spans = {"e": (0, 100), "d": (100, 200), "c": (170, 300), "b": (220, 260), "a": (350, 400)}
    for name, span in spans.items():
        save(log(*span, clock), f"{name}.csv")
    result = read(tmp_path)
    samples = np.r_[0:300, 350:400]
    assert_allclose(result.time, samples / 10, atol=1e-9)
    assert_allclose(result["power"], samples / 7, rtol=1e-5)
    assert not result.restarts
    assert "warning" not in result.remarks


def test_records_that_share_a_time_axis_all_count(read, save, tmp_path):
    for number in (10, 2, 1):
        save(log(600, 700, level=100 * number), f"run{number}.csv")
    result = read(tmp_path)
    assert_allclose(result.time, np.arange(600, 900) / 10)
    assert result.restarts == pytest.approx([70, 80])
    assert_allclose(result["power"][::100] - 600 / 7, [100, 200, 1000], rtol=1e-4)


def test_records_that_only_begin_alike_both_count(read, save):
    changed = log(0, 50) + log(50, 100, level=5).split("\n", 1)[1]
    assert len(read([save(log(0, 100), "a.csv"), save(changed, "b.csv")]).time) == 200


def test_parts_of_parallel_records_are_never_joined_crosswise(read, save, tmp_path):
    for name, start, level in [("a", 0, 0), ("b", 100, 0), ("c", 0, 50), ("d", 100, 50)]:
        save(log(start, start + 100, level=level), f"{name}.csv")
    assert len(read(tmp_path).restarts) == 3


def test_the_same_samples_count_once_in_any_copy(read, save, tmp_path):
    path = save(log(0, 100), "a.csv")
    save(log(0, 100, level=9), "b.csv")
    save(gzip.compress(path.read_bytes()), "c.csv.gz")
    save(log(0, 100, digits=4), "d.csv")
    assert len(read([tmp_path, path, tmp_path]).time) == 200


def test_other_samples_for_the_same_date_are_warned_of(read, save):
    result = read([save(log(0, 50, "dates", level), f"{level}.csv") for level in (0, 9)])
    assert len(result.time) == 100
    assert "files must be from one turbine" in result.remarks


def test_the_order_of_ambiguous_days_is_asked_for(read, save, tmp_path):
    for day in ("01/03", "02/02"):
        save(log(0, 50, "month first").replace("02/12", day), f"{day[:2]}.csv")
    with pytest.raises(InputError, match="date_order"):
        read(tmp_path)
    assert read(tmp_path, date_order="dmy").mappings[0].path.endswith("02.csv")


def test_a_delay_runs_on_across_files(read, save):
    paths = [save(log(n, n + 100), f"{n}.csv") for n in (0, 100)]
    result = read(paths, {"power": Column(column="power", delay_s=0.2)})
    assert_allclose(result["power"][:-2], np.arange(2, 200) / 7, rtol=1e-5)


@pytest.mark.parametrize("signals", [{}, {"power": "power [W]"}])
def test_other_files_in_a_folder_are_skipped_and_named(read, save, tmp_path, signals):
    save(log(0, 100))
    others = {"t.toml": "", "notes.txt": "Windy day.\n", "truth.csv": "case,blade\na,2\nb,3\n"}
    others["cp.txt"] = "# Pitch angle vector (deg)\n" + "0.1 0.2 0.3 0.4 0.5 0.6\n" * 9
    for name, text in others.items():
        save(text, name)
    save("", "broken.csv")
    result = read(tmp_path, signals)
    assert len(result.time) == 100
    assert all(f"note {tmp_path / name}: skipped" in result.remarks for name in others)
    assert f"warning {tmp_path / 'broken.csv'}: skipped: the file is empty" in result.remarks


def test_what_is_missing_is_refused_before_any_block(save, tmp_path):
    (tmp_path / "empty").mkdir()
    for path, message in [("absent.csv", "no such file"), ("empty", "no recordings")]:
        with pytest.raises(InputError, match=f"{path}: {message}"):
            next(read_recordings([save(log(0, 9)), tmp_path / path]))


def test_progress_rises_to_the_size_of_the_files(save):
    paths = [save(log(0, 120_000), "a.csv"), save(log(0, 100, level=1), "b.csv")]
    steps = []
    list(read_recordings(paths, on_progress=lambda *step: steps.append(step)))
    assert steps == sorted(steps)
    assert len(set(steps)) > 2
    assert steps[-1] == (sum(path.stat().st_size for path in paths),) * 2


def test_a_change_of_rate_is_a_restart_that_keeps_its_time(read, save):
    slower = ["time,power [W]", *(f"{second},1" for second in range(20, 30))]
    assert read([save(log(0, 100), "a.csv"), save(slower, "b.csv")]).restarts == [20]
