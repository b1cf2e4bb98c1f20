"""One configured bearing: its frames, through the three methods that need no model."""

import math
from collections.abc import Iterable

import msgspec
import numpy as np

from edge.config import Config
from edge.monitors.bearings.assessment import Assessment
from edge.monitors.bearings.envelope import MOST_SAMPLES, EnvelopeMemory, EnvelopeMethod
from edge.monitors.bearings.frames import Frame, Framer
from edge.monitors.bearings.levels import RmsMemory, RmsMethod, Spectrum
from edge.monitors.bearings.operating_point import Drivetrain
from edge.monitors.bearings.settings import Bearing
from edge.monitors.bearings.stages import LOWEST_HZ
from edge.monitors.bearings.trend import LevelHistory, TrendMethod
from edge.monitors.bearings.view import BearingView, LevelLog, LevelPoint
from firmware_io.block import Floats

FRAME_S = 10.0
FEWEST_SAMPLES = 256
_LARGEST = 1e6  # m/s²; a logger's mark for a missing value, not a vibration


class SampleSource(msgspec.Struct):
    """A source of one sensor's samples: the stream, or one burst."""

    framer: Framer = msgspec.field(default_factory=Framer)
    fresh: bool = True  # no frame has been taken from it yet
    sensor_hz: float = math.inf
    live: tuple[float, float] | None = None  # see Drivetrain.stretch


class WatchMemory(msgspec.Struct):
    setup: str = ""
    stream: SampleSource = msgspec.field(default_factory=SampleSource)
    envelope: EnvelopeMemory = msgspec.field(default_factory=EnvelopeMemory)
    rms: RmsMemory = msgspec.field(default_factory=RmsMemory)
    trends: dict[str, LevelHistory] = msgspec.field(default_factory=dict)
    frames: int = 0
    dead: bool = False
    log: LevelLog = msgspec.field(default_factory=LevelLog)


class BearingWatch:
    def __init__(self, bearing: Bearing, config: Config, drivetrain: Drivetrain) -> None:
        self.bearing, self.drivetrain = bearing, drivetrain
        # What was learned holds only while these stay the same.
        self.setup = repr((bearing.signal, bearing.shaft_ratio, bearing.fault_orders))
        self.envelope = EnvelopeMethod(bearing, config.detection, len(config.bearings))
        self.trend = TrendMethod(bearing, config)
        self.rms = RmsMethod(bearing)

    def add(
        self, memory: WatchMemory, channel: SampleSource, time: Floats, rows: list[Floats]
    ) -> bool:
        """`rows` are the accelerometer and its context. Returns whether a frame ended."""
        return self._take(memory, channel, channel.framer.push(time, rows, MOST_SAMPLES, FRAME_S))

    def close(self, memory: WatchMemory, channel: SampleSource) -> None:
        """Uses what is left at the end of a burst or a recording."""
        self._take(memory, channel, channel.framer.flush())
        self.envelope.flush(memory.envelope)
        memory.log.mark(memory.envelope.stage)
        channel.fresh = True

    def view(self, memory: WatchMemory) -> BearingView:
        orders = self.envelope.marked_orders(memory.envelope)
        return BearingView(
            self.bearing.name, orders, memory.envelope.view, tuple(memory.log.points)
        )

    def verdicts(self, memory: WatchMemory) -> list[Assessment]:
        verdicts = [
            self.envelope.verdict(memory.envelope),
            self.trend.verdict(memory.trends),
            self.rms.verdict(memory.rms),
        ]
        if memory.frames and not memory.dead:
            return verdicts
        signal = self.bearing.signal
        reason, advice = (
            (
                f"the signal {signal!r} is empty or constant",
                "Check the accelerometer and its cable.",
            )
            if memory.dead
            else (
                f"no stretch of the signal {signal!r} has come",
                "Check `signal` in [[bearings]].",
            )
        )
        return [
            each
            if each.state == "fault"
            else Assessment(each.component, each.method, "unknown", reason, advice)
            for each in verdicts
        ]

    def _take(self, memory: WatchMemory, channel: SampleSource, frames: Iterable[Frame]) -> bool:
        taken = False
        for frame in frames:
            if len(frame.time) >= FEWEST_SAMPLES:
                self._examine(memory, channel, frame)
                channel.fresh, taken = False, True
        return taken

    def _examine(self, memory: WatchMemory, channel: SampleSource, frame: Frame) -> None:
        memory.frames += 1
        frame.rows[0, np.abs(frame.rows[0]) > _LARGEST] = np.nan
        whole = frame.longest_run(1)
        memory.dead = whole is None or len(whole.time) < FEWEST_SAMPLES or not np.ptp(whole.rows[0])
        if whole is None or memory.dead:
            return
        stretch = self.drivetrain.stretch(whole, self.bearing, channel.sensor_hz, channel.live)
        spectrum = Spectrum.of(stretch)
        healthy = self.trend.healthy_power(memory.trends, stretch)
        self.envelope.add(memory.envelope, stretch, healthy)
        rms_m_s2 = math.sqrt(spectrum.power[spectrum.between(LOWEST_HZ, math.inf)].sum())
        memory.log.add(LevelPoint(stretch.end_s, rms_m_s2, memory.envelope.stage), spectrum.top_hz)
        self.rms.add(memory.rms, spectrum, stretch.end_s)
        suspect = memory.envelope.first_detected_s is not None
        self.trend.add(memory.trends, stretch, spectrum, fresh=channel.fresh, suspect=suspect)
