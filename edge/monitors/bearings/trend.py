"""Octave levels against the bearing's own past at the same speed and power."""

import math
from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np

from cext.glrt import gaussian
from edge.config import Config
from edge.monitors.bearings import weather
from edge.monitors.bearings.assessment import Assessment
from edge.monitors.bearings.levels import Spectrum
from edge.monitors.bearings.operating_point import Stretch
from edge.monitors.bearings.settings import Bearing
from edge.monitors.thresholds import risk_per_test
from firmware_io.block import Floats

EDGES_HZ = 8.0 * 2.0 ** np.arange(12)  # lower down, the wind, blades and tower set the level
BANDS = len(EDGES_HZ) - 1
TESTS = 2 * BANDS  # a rise in each band, then a fall in each
SPACING_S = 30.0  # of observations in a stream; closer ones would repeat each other
MOST_POINTS = 400
WINDOW = 100  # observations over which the onset is sought
_SPEED_STEP, _POWER_STEP = 1.05, 1.25  # the width of an operating point, as ratios
_SLOWEST_ROTOR_HZ = 0.04
_FEWEST_LINES = 16  # of a band
_LEAST_SPREAD_DB = 0.7
_ALLOWANCE = 1.0  # standard deviations by which a healthy level may wander, or its baseline err
_CLIP = 2.5  # standard deviations: one knock or gust must not count for many
_MEMORY = 20  # observations, whose median change is judged


class Baseline(msgspec.Struct):
    counts: Floats  # for each band and weather indicator
    sums: Floats
    squares: Floats


class LevelHistory(msgspec.Struct):
    """The observations at one sample rate."""

    tests: Floats  # the state of each GLRT
    recent_db: Floats  # (_MEMORY, TESTS): the last changes less the weather's, or NaN
    times_s: list[float] = msgspec.field(default_factory=list)  # of the last tested observations
    tested: int = 0
    last_s: float | None = None
    baselines: dict[str, Baseline] = msgspec.field(default_factory=dict)
    test: int = 0  # the most suspect
    size_db: float = 0.0
    statistic: float = 0.0
    first_detected_s: float | None = None
    onset_s: float | None = None


class TrendMethod:
    def __init__(self, bearing: Bearing, config: Config) -> None:
        self.bearing = bearing
        self.needed = config.vibration.baseline_segments
        self.note_db, self.alarm_db = config.vibration.trend_db
        risk = risk_per_test(config.detection, SPACING_S)
        self.threshold = gaussian.threshold_for(TESTS * len(config.bearings) / risk, WINDOW, "up")

    def add(
        self,
        tracks: dict[str, LevelHistory],
        stretch: Stretch,
        spectrum: Spectrum,
        *,
        fresh: bool,
        suspect: bool,
    ) -> None:
        """`fresh` marks a burst or a recording's start. While `suspect`, nothing is learned."""
        point = self._operating_point(stretch)
        rate = str(round(2 * math.log2(stretch.bandwidth_hz) + 0.25))  # usual rates avoid the edges
        if point is None or stretch.shaft_hz is None:
            return
        if rate not in tracks:
            tests = np.stack([gaussian.new_state(WINDOW, "up")] * TESTS)
            tracks[rate] = LevelHistory(tests, np.full((_MEMORY, TESTS), np.nan))
        track = tracks[rate]
        if not fresh and track.last_s is not None and stretch.end_s < track.last_s + SPACING_S - 1:
            return
        track.last_s = stretch.end_s
        levels = _levels(spectrum, stretch.shaft_hz)
        baseline = track.baselines.get(point) or Baseline(*np.zeros((3, len(levels))))
        ready = np.isfinite(levels) & (baseline.counts >= self.needed)
        if ready[:BANDS].any():
            self._test(track, np.where(ready, levels, np.nan), baseline, stretch.end_s)
        learning = np.isfinite(levels) & ~ready
        room = point in track.baselines or len(track.baselines) < MOST_POINTS
        if room and not suspect and track.first_detected_s is None:
            baseline.counts[learning] += 1
            baseline.sums[learning] += levels[learning]
            baseline.squares[learning] += levels[learning] ** 2
            track.baselines[point] = baseline

    def verdict(self, tracks: dict[str, LevelHistory]) -> Assessment:
        tested = [track for track in tracks.values() if track.tested >= _MEMORY // 2]
        if not tested:
            learned = [
                b.counts[:BANDS].max() for t in tracks.values() for b in t.baselines.values()
            ]
            reason = (
                f"it is learning its healthy levels: {max(learned, default=0):.0f} of "
                f"{self.needed} observations at one operating point, then {_MEMORY // 2} to compare"
            )
            return Assessment(self.bearing.name, "trend", "unknown", reason, "Keep recording.")
        track = max(tested, key=lambda t: (t.first_detected_s is not None, t.size_db))
        fell, band = divmod(track.test, BANDS)
        low, high = map(float, EDGES_HZ[band : band + 2])
        change_db = round(-track.size_db if fell else track.size_db, 1)
        verdict = Assessment(
            self.bearing.name,
            "trend",
            "ok",
            "no band has moved beyond doubt from its own past",
            statistic=track.statistic,
            threshold=self.threshold,
            evidence_s=max(each.times_s[-1] for each in tested),
            values={"change_db": change_db, "band_low_hz": low, "band_high_hz": high},
        )
        if track.first_detected_s is None:
            return verdict
        return replace(
            verdict,
            state="fault",
            # A fall may be a bearing gone soft, but as well a sensor come loose.
            level="alarm" if change_db >= self.alarm_db else "note",
            reason=f"the band {low:.0f} to {high:.0f} Hz is {track.size_db:.1f} dB "
            f"{'below' if fell else 'above'} its own past at the same speed and power, "
            "after allowing for the weather",
            advice="Check the sensor's mounting, then inspect the bearings and gears near it.",
            first_detected_s=track.first_detected_s,
            onset_s=track.onset_s,
        )

    def _operating_point(self, stretch: Stretch) -> str | None:
        """None unless the turbine turned steadily at a known speed."""
        if stretch.shaft_hz is None or stretch.speed_is_guessed or stretch.power_w <= 0:
            return None
        slowest, fastest = stretch.shaft_hz.min(), stretch.shaft_hz.max()
        if slowest < max(_SLOWEST_ROTOR_HZ * self.bearing.shaft_ratio, 0.8 * fastest):
            return None
        speed = round(math.log(stretch.shaft_hz.mean(), _SPEED_STEP))
        if not math.isfinite(stretch.power_w):
            return f"{speed}"
        return f"{speed} {round(math.log(max(stretch.power_w, 1e4), _POWER_STEP))}"

    def _test(self, track: LevelHistory, levels: Floats, baseline: Baseline, end_s: float) -> None:
        counts = np.maximum(baseline.counts, 2)
        mean = baseline.sums / counts
        variance = (baseline.squares - counts * mean**2) / (counts - 1)
        rises, indicated = np.split(levels - mean, [BANDS])
        changes = np.concatenate([rises, -rises]) - weather.allowances(indicated, EDGES_HZ[:-1])
        spread = np.tile(np.sqrt(np.maximum(variance[:BANDS], _LEAST_SPREAD_DB**2)), 2)
        scores = np.clip(changes / spread - _ALLOWANCE, -_CLIP, _CLIP)
        for index, test in enumerate(track.tests):
            gaussian.update(test, scores[index : index + 1])
        track.tested += 1
        track.times_s = [*track.times_s[-2 * WINDOW :], end_s]
        track.recent_db = np.vstack([track.recent_db[1:], changes])

        shifts = [gaussian.best(test) for test in track.tests]
        sizes = np.sort(np.nan_to_num(track.recent_db), axis=0)[(_MEMORY - 1) // 2]
        sure = np.array([shift.statistic > self.threshold for shift in shifts])
        moved = sure & (sizes >= self.note_db)
        held = track.first_detected_s is not None
        moved[track.test] |= held and sizes[track.test] >= self.note_db / 2
        alarming = moved & (sizes >= self.alarm_db) & (np.arange(TESTS) < BANDS)
        measured = np.isfinite(track.recent_db).any(axis=0)
        among = next(tests for tests in (alarming, moved, measured) if tests.any())
        track.test = int(np.where(among, sizes, -np.inf).argmax())
        track.size_db = max(float(sizes[track.test]), 0.0)
        track.statistic = shifts[track.test].statistic
        if not moved.any():
            track.first_detected_s = track.onset_s = None
        elif not held:
            age = min(max(track.tested - shifts[track.test].onset, 1), len(track.times_s))
            track.first_detected_s, track.onset_s = end_s, track.times_s[-age]


def _levels(spectrum: Spectrum, shaft_hz: Floats) -> Floats:
    """Of each band, then of the weather indicators."""
    bands = [spectrum.level_db(low, high, _FEWEST_LINES) for low, high in pairwise(EDGES_HZ)]
    return np.concatenate([bands, weather.indicators(spectrum, shaft_hz)])
