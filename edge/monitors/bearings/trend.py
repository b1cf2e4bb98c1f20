"""Octave levels against the bearing's own past at the same speed and power."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from statistics import median_low

import msgspec
import numpy as np

from cext.glrt import gaussian
from edge.config import Config
from edge.config.detection import Detection
from edge.monitors.bearings import weather
from edge.monitors.bearings.assessment import Assessment
from edge.monitors.bearings.baseline import Baseline, Expected, expected_at, expected_near
from edge.monitors.bearings.levels import Spectrum
from edge.monitors.bearings.operating_point import Stretch
from edge.monitors.bearings.settings import Bearing
from edge.monitors.bearings.stages import LOWEST_HZ
from edge.monitors.thresholds import risk_per_test
from firmware_io.block import Floats

EDGES_HZ = LOWEST_HZ * 2.0 ** np.arange(12)
BANDS = len(EDGES_HZ) - 1
TESTS = 2 * BANDS  # a rise in each band, then a fall in each
SPACING_S = 30.0  # of observations in a stream; closer ones would repeat each other
MOST_POINTS = 400
WINDOW = 100  # observations over which the onset is sought
_SPEED_STEP, _POWER_STEP = 1.05, 1.25  # the width of an operating point, as ratios
_SLOWEST_ROTOR_HZ = 0.04
_FEWEST_LINES = 16  # of a band
_ALLOWANCE = 1.0  # standard deviations by which a healthy level may wander, or its baseline err
_CLIP = 2.5  # standard deviations: one knock or gust must not count for many
_MEMORY = 20  # observations, whose median change is judged
_WEATHER_S = 1200.0  # observations further apart than this meet other weather, and tell more
_FEWEST_LEARNED, _FEWEST_JUDGED, _WIDEST_CLIP = 4, 3, 4.0  # for observations a day apart
_GAPS = 5


@dataclass(frozen=True, slots=True)
class Pace:
    """What the trend asks of observations that come so often."""

    is_sparse: bool
    needed: int  # for a baseline
    judged: int  # for the median change
    clip: float
    threshold: float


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
    gaps_s: list[float] = msgspec.field(default_factory=list)  # between the last observations


class TrendMethod:
    def __init__(self, bearing: Bearing, config: Config) -> None:
        self.bearing = bearing
        self.needed = config.vibration.baseline_segments
        self.note_db, self.alarm_db = config.vibration.trend_db
        self.detection, self.bearings = config.detection, len(config.bearings)

    def healthy_power(self, tracks: dict[str, LevelHistory], stretch: Stretch) -> float | None:
        """The mean square that this sensor used to have at this operating point."""
        point, track = self._operating_point(stretch), tracks.get(_rate_class(stretch))
        expected = point and track and expected_near(track.baselines, point, _FEWEST_JUDGED)
        return float(np.nansum(10 ** (expected.mean_db[:BANDS] / 10))) or None if expected else None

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
        point, rate = self._operating_point(stretch), _rate_class(stretch)
        if point is None or stretch.shaft_hz is None:
            return
        if rate not in tracks:
            tests = np.stack([gaussian.new_state(WINDOW, "up")] * TESTS)
            tracks[rate] = LevelHistory(tests, np.full((_MEMORY, TESTS), np.nan))
        track = tracks[rate]
        if not fresh and track.last_s is not None and stretch.end_s < track.last_s + SPACING_S - 1:
            return
        if track.last_s is not None:
            track.gaps_s = [*track.gaps_s[1 - _GAPS :], stretch.end_s - track.last_s]
        track.last_s, pace = stretch.end_s, self._pace(track)
        levels = _levels(spectrum, stretch.shaft_hz)
        baseline = track.baselines.get(point) or Baseline(*np.zeros((3, len(levels))))
        near = expected_near(track.baselines, point, pace.needed) if pace.is_sparse else None
        expected = near or expected_at(baseline, self.needed)
        changes = levels - expected.mean_db
        if np.isfinite(changes[:BANDS]).any():
            self._test(track, changes, expected, pace, stretch.end_s)
        # A baseline of a few observations goes on learning for a while, from those that fit it.
        fits = ~(np.abs(changes) > np.maximum(2 * expected.spread_db, self.note_db))
        learning = baseline.counts < np.where(fits, min(3 * pace.needed, self.needed), pace.needed)
        room = point in track.baselines or len(track.baselines) < MOST_POINTS
        if room and not suspect and track.first_detected_s is None:
            baseline.learn(np.where(learning, levels, np.nan))
            track.baselines[point] = baseline

    def verdict(self, tracks: dict[str, LevelHistory]) -> Assessment:
        tested = [t for t in tracks.values() if t.tested >= (self._pace(t).judged + 1) // 2]
        if not tested:
            return Assessment(
                self.bearing.name, "trend", "unknown", self._progress(tracks), "Keep recording."
            )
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
            threshold=self._pace(track).threshold,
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

    def _progress(self, tracks: dict[str, LevelHistory]) -> str:
        learned, pace = max(
            (
                (baseline.counts[:BANDS].max(), self._pace(track))
                for track in tracks.values()
                for baseline in track.baselines.values()
            ),
            key=lambda each: each[0] / each[1].needed,
            default=(0, self._pace(None)),
        )
        return (
            f"it is learning its healthy levels: {min(learned, pace.needed):.0f} of {pace.needed} "
            f"observations at one operating point, then {(pace.judged + 1) // 2} to compare"
        )

    def _pace(self, track: LevelHistory | None) -> Pace:
        """By the usual gap between observations, which one outage does not move."""
        gap_s = median_low(track.gaps_s) if track and len(track.gaps_s) > 1 else 0.0
        return _pace(max(round(gap_s / _WEATHER_S), 1), self.needed, self.detection, self.bearings)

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

    def _test(
        self, track: LevelHistory, moves: Floats, expected: Expected, pace: Pace, end_s: float
    ) -> None:
        rises, indicated = np.split(moves, [BANDS])
        changes = np.concatenate([rises, -rises]) - weather.allowances(indicated, EDGES_HZ[:-1])
        spread = np.tile(expected.spread_db[:BANDS], 2)
        scores = np.clip(changes / spread - _ALLOWANCE, -pace.clip, pace.clip)
        for index, test in enumerate(track.tests):
            gaussian.update(test, scores[index : index + 1])
        track.tested += 1
        track.times_s = [*track.times_s[-2 * WINDOW :], end_s]
        track.recent_db = np.vstack([track.recent_db[1:], changes])

        shifts = [gaussian.best(test) for test in track.tests]
        recent_db = track.recent_db[-pace.judged :]
        sizes = np.sort(np.nan_to_num(recent_db), axis=0)[(pace.judged - 1) // 2]
        sure = np.array([shift.statistic > pace.threshold for shift in shifts])
        moved = sure & (sizes >= self.note_db)
        held = track.first_detected_s is not None
        moved[track.test] |= held and sizes[track.test] >= self.note_db / 2
        alarming = moved & (sizes >= self.alarm_db) & (np.arange(TESTS) < BANDS)
        measured = np.isfinite(recent_db).any(axis=0)
        among = next(tests for tests in (alarming, moved, measured) if tests.any())
        track.test = int(np.where(among, sizes, -np.inf).argmax())
        track.size_db = max(float(sizes[track.test]), 0.0)
        track.statistic = shifts[track.test].statistic
        if not moved.any():
            track.first_detected_s = track.onset_s = None
        elif not held:
            age = min(max(track.tested - shifts[track.test].onset, 1), len(track.times_s))
            track.first_detected_s, track.onset_s = end_s, track.times_s[-age]


@lru_cache(maxsize=64)
def _pace(worth: int, needed: int, detection: Detection, bearings: int) -> Pace:
    """Each observation is worth so many that come close together."""
    risk = risk_per_test(detection, SPACING_S if worth == 1 else worth * _WEATHER_S)
    return Pace(
        is_sparse=worth > 1,
        needed=max(math.ceil(needed / worth), _FEWEST_LEARNED),
        judged=max(math.ceil(_MEMORY / worth), _FEWEST_JUDGED),
        clip=min(_CLIP * math.sqrt(worth), _WIDEST_CLIP),
        threshold=gaussian.threshold_for(TESTS * bearings / risk, WINDOW, "up"),
    )


def _rate_class(stretch: Stretch) -> str:
    return str(round(2 * math.log2(stretch.bandwidth_hz) + 0.25))  # usual rates avoid the edges


def _levels(spectrum: Spectrum, shaft_hz: Floats) -> Floats:
    """Of each band, then of the weather indicators."""
    bands = [spectrum.level_db(low, high, _FEWEST_LINES) for low, high in pairwise(EDGES_HZ)]
    return np.concatenate([bands, weather.indicators(spectrum, shaft_hz)])
