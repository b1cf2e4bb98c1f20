"""Tells steady production from idling, starts and stops, with whatever signals there are."""

import math

import msgspec
import numpy as np

from cext import smooth
from edge.config import Config
from firmware_io.block import Block, Flags, Floats
from firmware_io.signals import per_blade

RPM = math.tau / 60
SLOWEST_WITH_POWER = 1.5 * RPM
SLOWEST_WITHOUT_POWER = 3.5 * RPM  # large rotors idle at up to about 3 rpm
SHARE_OF_TOP_SPEED = 0.25
SLOWEST_TIP_SPEED = 18.0  # m/s
SHARE_OF_RATED_POWER = 0.002
TOP_SPEED_MEMORY_S = 86400.0
QUICK_S, SLOW_S = 1.0, 10.0  # the two means of speed whose difference is its trend
TREND_WITH_POWER, TREND_WITHOUT_POWER = 0.25, 0.18
PATIENCE_S = 15.0  # for which a missing signal keeps its last value
POWER_DIP_S = 3.0

_PITCHES = per_blade("pitch")
_LOADS = ("power", "generator_torque")
_TIME_CONSTANTS_S = {
    "quick_speed": QUICK_S,
    "slow_speed": SLOW_S,
    **dict.fromkeys(_LOADS, QUICK_S),
    "pitch": 0.2,
}


def _latest(time: Floats, happens: Flags, before: float) -> Floats:
    """For each sample, when it last happened."""
    if happens.all():
        return time
    if not happens.any():
        return np.full(len(time), before)
    return np.maximum.accumulate(np.where(happens, time, before))


class ProductionJudge(msgspec.Struct):
    top_speed: float = 0.0  # slowly forgotten
    top_speed_s: float = 0.0
    upset_s: float = -math.inf  # so a recording that begins in production counts at once
    loaded_s: float = -math.inf
    filters: Floats = msgspec.field(
        default_factory=lambda: np.zeros((len(_TIME_CONSTANTS_S), smooth.STATE_SIZE))
    )

    def restarted(self) -> "ProductionJudge":
        return ProductionJudge(self.top_speed, self.top_speed_s)

    def judge(self, block: Block, speed: Floats, config: Config) -> tuple[Flags, Flags]:
        """Producing, and steady. A test whose signal is missing passes, if another can decide."""
        time, settings = block.time, config.operating
        if not len(time):
            return np.zeros(0, np.bool_), np.zeros(0, np.bool_)
        quick, slow, means = self._smoothed(block, speed)
        loaded, unloaded = self._load(block, means, config)
        stopped = unloaded | (quick < self._slowest(time, slow, loaded, config))
        if "pitch" in means:
            stopped |= means["pitch"] > math.radians(settings.max_pitch_deg)
        stopped = _or_flag(stopped, block, "service_mode")
        producing = ~stopped & (loaded | ~np.isnan(quick))

        trend: Floats | float = TREND_WITH_POWER
        if not loaded.all():
            trend = np.where(loaded, TREND_WITH_POWER, TREND_WITHOUT_POWER)
        upset = _or_flag(stopped | (np.abs(quick - slow) > trend * slow), block, "iced")
        if not settings.count_curtailed:
            upset = _or_flag(upset, block, "curtailed")
        upset_s = _latest(time, upset, self.upset_s)
        self.upset_s = float(upset_s[-1])
        return producing, producing & (time - upset_s > settings.settle_s)

    def _smoothed(self, block: Block, speed: Floats) -> tuple[Floats, Floats, dict[str, Floats]]:
        """The quick and the slow speed, and the others that there are. The torque may wait."""
        signals = {"quick_speed": speed, "slow_speed": speed}
        if (pitch := _middle_pitch(block)) is not None:
            signals["pitch"] = pitch
        if load := next((name for name in _LOADS if name in block.signals), None):
            signals[load] = block.signals[load]
        means = self._filtered(block.time, signals)
        return means.pop("quick_speed"), means.pop("slow_speed"), means

    def _filtered(self, time: Floats, signals: dict[str, Floats]) -> dict[str, Floats]:
        states = dict(zip(_TIME_CONSTANTS_S, self.filters, strict=True))
        filters = [(states[name], x, _TIME_CONSTANTS_S[name]) for name, x in signals.items()]
        return dict(zip(signals, smooth.smooth(filters, time, PATIENCE_S), strict=True))

    def _load(self, block: Block, means: dict[str, Floats], config: Config) -> tuple[Flags, Flags]:
        """Where the generator is known to be loaded, and where known not to be."""
        least_kw = config.operating.min_power_kw
        if least_kw is None:
            least_kw = SHARE_OF_RATED_POWER * (config.turbine.rated_power_kw or 0.0)
        known = loaded = live = np.zeros(len(block), np.bool_)
        for name, least in zip(_LOADS, (1e3 * least_kw, 0.0), strict=True):
            if name in block.signals and not known.all():
                values = block.signals[name]
                if name not in means:
                    means = self._filtered(block.time, {name: values})
                loaded = (known & loaded) | (~known & (means[name] > least))
                live = (known & live) | ~(known | (values <= least))
                known = known | ~np.isnan(means[name])
        # After a trip to exactly zero, the mean alone would stay positive for ever.
        loaded_s = _latest(block.time, live, self.loaded_s)
        self.loaded_s = float(loaded_s[-1])
        if loaded_s is not block.time:
            loaded = loaded & (block.time - loaded_s < POWER_DIP_S)
        return loaded, known & ~loaded

    def _slowest(self, time: Floats, slow: Floats, loaded: Flags, config: Config) -> Floats | float:
        """The speed below which the rotor idles."""
        turbine = config.turbine
        if config.operating.min_speed_rpm:
            return config.operating.min_speed_rpm * RPM
        if turbine.rated_speed_rpm:
            return SHARE_OF_TOP_SPEED * turbine.rated_speed_rpm * RPM
        if turbine.rotor_radius_m:
            return SLOWEST_TIP_SPEED / turbine.rotor_radius_m
        # A peak that decays is a running maximum of the logarithm on a rising slope.
        slope = (time - self.top_speed_s) / TOP_SPEED_MEMORY_S
        peaks = np.log(np.fmax(slow, 1e-9)) + slope
        peaks[0] = max(peaks[0], math.log(max(self.top_speed, 1e-9)))
        top = np.exp(np.maximum.accumulate(peaks) - slope)
        self.top_speed, self.top_speed_s = float(top[-1]), float(time[-1])
        floor = np.where(loaded, SLOWEST_WITH_POWER, SLOWEST_WITHOUT_POWER)
        return np.maximum(SHARE_OF_TOP_SPEED * top, floor)


def _middle_pitch(block: Block) -> Floats | None:
    """So that one faulty pitch sensor decides nothing."""
    pitches = [block.signals[name] for name in _PITCHES if name in block.signals]
    if len(pitches) < 2:
        return pitches[0] if pitches else None
    pitch: Floats = np.fmin(pitches[0], pitches[1])
    if len(pitches) == 3:
        higher = np.fmax(pitches[0], pitches[1])
        np.fmax(pitch, np.fmin(higher, pitches[2], out=higher), out=pitch)
    return pitch


def _or_flag(holds: Flags, block: Block, flag: str) -> Flags:
    return holds | (block.signals[flag] > 0.5) if flag in block.signals else holds
