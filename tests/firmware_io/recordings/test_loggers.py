"""Several loggers at one time."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from firmware_io.errors import InputError
from firmware_io.recordings import Bookmark, list_recordings, read_recordings

START = np.datetime64("2024-05-01T12:00:00", "us")
FA, SS = "fore_aft_acceleration", "side_side_acceleration"
CONTROLLER = ("azimuth", "rotor_speed", "power")


def rotor(seconds=1200, seed=0):
    """Gusts drive the rotor and a tower with a mode at 0.33 Hz. At 20 Hz."""
    rng, time = np.random.default_rng(seed), np.arange(seconds * 20) / 20
    s = 2j * np.pi * np.fft.rfftfreq(len(time), 0.05)

    def gusts():
        return np.fft.rfft(rng.normal(size=len(time))) / (1 + s / 2) ** 2

    wind, mode = gusts(), s**2 / (s**2 + 0.05 * s + 4.3)
    speed = 1.2 + 0.05 * np.fft.irfft(wind / (s + 0.1))
    return {
        "time": time,
        "azimuth": (np.cumsum(speed) - speed / 2) / 20 % (2 * np.pi),
        "rotor_speed": speed,
        "power": 1e6 * speed**3,
        "wind_speed": 9 + np.fft.irfft(gusts()),
        FA: np.fft.irfft((wind + 0.3 * gusts()) * mode),
        SS: np.fft.irfft(gusts() * mode),
    }


ROTOR = rotor()


@pytest.fixture
def log(tmp_path):
    def log(name, signals, rows=slice(None), ahead_s=0.0, source=ROTOR, is_dated=True):
        time = (source["time"] + ahead_s)[rows]
        time = START + np.round(time * 1e6).astype("m8[us]") if is_dated else time
        np.savez(tmp_path / name, time=time, **{key: source[key][rows] for key in signals})
        return tmp_path / f"{name}.npz"

    return log


def misalignment_s(result, source=ROTOR):
    """How far from the azimuth's sample each acceleration sample now is, at worst."""
    known = ~np.isnan(result[FA] + result["power"])
    tried_s = np.arange(-0.5, 0.5, 0.01)
    worst = 0.0
    for rows in np.array_split(np.flatnonzero(known), 4):
        time = result.time[rows] + _lead_s(result, source)
        errors = [
            np.std(np.interp(time + s, source["time"], source[FA]) - result[FA][rows])
            for s in tried_s
        ]
        worst = max(worst, abs(tried_s[np.argmin(errors)]))
    return worst


def _lead_s(result, source):
    """From the result's time to the source's, by where its power fits."""
    first = np.flatnonzero(~np.isnan(result["power"]))[0]
    return source["time"][0] - result.time[first]


def test_clocks_that_agree_give_the_samples_as_they_were(read, log, tmp_path):
    for start in (0, 12_000):
        log(f"scada{start}", CONTROLLER, slice(start, start + 12_000))
    for start in (0, 8000, 16_000):
        log(f"acc{start}", (FA, SS), slice(start, start + 8000))
    result = read(tmp_path)
    assert_allclose(result.time, ROTOR["time"], atol=1e-9)
    for name in (*CONTROLLER, FA, SS):
        assert_array_equal(result[name], ROTOR[name])
    assert not result.restarts
    assert re.fullmatch(
        r"note .*acc0.npz: merged with .* the clocks agree to ± 0\.\d\d s", result.remarks
    )


@pytest.mark.parametrize(
    ("ahead_s", "every", "shared"),
    [(1.7, 1, ()), (-41.33, 2, ()), (7203.1, 2, ()), (-2.46, 20, ("rotor_speed",))],
)
def test_an_offset_is_reported_and_taken_out(read, log, tmp_path, ahead_s, every, shared):
    log("scada", CONTROLLER, slice(None, None, every))
    log("acc", (FA, SS, *shared), ahead_s=ahead_s)
    result = read(tmp_path)
    size, way = re.search(r"is ([\d.]+) ± [\d.]+ s (ahead|behind)", result.remarks).groups()
    assert float(size) * (1 if way == "ahead" else -1) == pytest.approx(ahead_s, abs=0.05)
    assert misalignment_s(result) < 0.08
    assert_allclose(np.diff(result.time), 0.05, atol=1e-6)
    assert result.blocks[0].slow_rates_hz.get("power") == (
        pytest.approx(20 / every) if every > 1 else None
    )


def test_a_drifting_clock_is_followed(read, log, tmp_path):
    source = rotor(7200)
    log("scada", CONTROLLER, source=source)
    log("acc", (FA,), ahead_s=3 + 1.5e-4 * source["time"], source=source)
    result = read(tmp_path)
    assert re.search(r"goes from \+3\.0\d to \+4\.0\d", result.remarks)
    assert misalignment_s(result, source) < 0.05


def test_around_a_clock_that_is_set_the_accelerations_are_left_out(read, log, tmp_path):
    source = rotor(3600)
    log("scada", CONTROLLER, source=source)
    log("acc", (FA,), ahead_s=np.where(source["time"] < 1900, 0, 2.0), source=source)
    result = read(tmp_path)
    kept = ~np.isnan(result[FA])
    assert 0.6 < kept.mean() < 0.9
    assert_allclose(result[FA][kept], source[FA][kept], atol=0.1 * source[FA].std())
    assert "left out" in result.remarks


def test_without_an_offset_there_is_no_azimuth_unless_the_config_vouches(read, log, tmp_path):
    log("scada", ("azimuth", "power"))
    log("acc", (SS,))
    result = read(tmp_path)
    assert result.names == {"rotor_speed", "power", SS}
    assert_allclose(result["rotor_speed"], ROTOR["rotor_speed"], atol=2e-3)
    assert re.match("warning .* no blade is named", result.remarks)
    assert_array_equal(read(tmp_path, same_clock=True)["azimuth"], ROTOR["azimuth"])


def test_another_turbines_sway_gives_no_offset(read, log, tmp_path):
    log("scada", CONTROLLER)
    log("acc", (FA, SS), source=rotor(seed=1))
    assert "azimuth" not in read(tmp_path).names


def test_a_mast_needs_no_offset(read, log, tmp_path):
    log("turbine", (*CONTROLLER, FA))
    log("mast", ("wind_speed",), slice(None, None, 20))
    result = read(tmp_path)
    assert_allclose(result["wind_speed"][::20], ROTOR["wind_speed"][::20])
    assert "azimuth" in result.names
    assert "warning" not in result.remarks


def test_the_slower_logger_carries_on_where_the_faster_has_stopped(read, log, tmp_path):
    log("scada", CONTROLLER, slice(None, None, 4))
    log("acc", (FA,), slice(4000, 16_000))
    result = read(tmp_path)
    assert result.restarts == pytest.approx([200, 810], abs=0.3)
    assert result.time[-1] == pytest.approx(1199.8)
    assert np.isfinite(result[FA]).sum() == 12_000


def test_a_logger_without_dates_is_placed_by_its_signals(read, log, tmp_path):
    log("scada", CONTROLLER)
    log("acc", (FA,), slice(6000, None), ahead_s=-300, is_dated=False)
    bookmark = Bookmark()
    list(read_recordings(tmp_path, bookmark=bookmark))
    assert bookmark.calendar.time_after(600) == "2024-05-01T12:10:00"
    assert misalignment_s(read(tmp_path)) < 0.05


def test_simulations_with_unlike_channels_stay_records_of_their_own(read, log, tmp_path):
    log("a", ("azimuth", "rotor_speed", FA), is_dated=False)
    log("b", ("azimuth", "rotor_speed", "power", SS), source=rotor(seed=1), is_dated=False)
    assert len(read(tmp_path).time) == 48_000


def test_each_of_the_configs_columns_must_be_in_one_logger(read, save, tmp_path):
    save(["Zeit,n [rpm]", *(f"{n / 10},12" for n in range(300))], "scada.csv")
    save(["Time,Acc X [g]", *(f"{n / 10},{n}" for n in range(300))], "acc.csv")
    signals = {"time": "Zeit", "rotor_speed": "n", FA: "Acc X"}
    assert read(tmp_path, signals).names == {"rotor_speed", FA}
    with pytest.raises(InputError, match="no column 'Acc Y'"):
        read(tmp_path, signals | {SS: "Acc Y"})


def test_a_bookmark_goes_on_with_both_loggers(read, log, tmp_path):
    for start in (0, 12_000):
        log(f"scada{start}", CONTROLLER, slice(start, start + 12_000))
        log(f"acc{start}", (FA,), slice(start, start + 12_000))
    files, bookmark = list_recordings(tmp_path), Bookmark()
    blocks = [
        b for part in (files[:2], files[2:]) for b in read_recordings(part, bookmark=bookmark)
    ]
    assert_allclose(np.concatenate([block.time for block in blocks]), ROTOR["time"], atol=1e-9)
    assert not any(block.restart for block in blocks)


def test_a_1_hz_export_is_followed_through_light_winds(read, log, shared, tmp_path):
    """There the fit has rivals, and counts only as it agrees with the windier records."""
    for number, path in enumerate(sorted((shared / "openfast/pitch_1.0").glob("*.outb"))):
        record = read(path)
        source = {"time": record.time + 700 * number, **record.blocks[0].signals}
        log(f"scada{number}", CONTROLLER, slice(None, None, 10), source=source)
        log(f"acc{number}", (FA,), ahead_s=-2.6, source=source)
    result = read(tmp_path)
    assert float(re.search(r"is ([\d.]+) ± .* behind", result.remarks)[1]) == pytest.approx(
        2.6, abs=0.15
    )
    assert "left out" not in result.remarks
