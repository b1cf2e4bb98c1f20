"""Drivetrain bearings, from streamed vibration and from bursts."""

import math
from collections.abc import Iterator, Mapping, Sequence

import msgspec
import numpy as np

from edge.calibration import Calibration
from edge.config import Config
from edge.memory import Changes
from edge.monitors.base import Monitor
from edge.monitors.bearings.assessment import Assessment, join
from edge.monitors.bearings.classifier import ClassifierMemory, ClassifierMethod
from edge.monitors.bearings.finding import BearingFault
from edge.monitors.bearings.frames import Framer
from edge.monitors.bearings.inputs import configured_model
from edge.monitors.bearings.migrations import MIGRATIONS
from edge.monitors.bearings.operating_point import Drivetrain
from edge.monitors.bearings.settings import SHAFT_SPEED
from edge.monitors.bearings.view import BearingView
from edge.monitors.bearings.watch import BearingWatch, SampleSource, WatchMemory
from edge.operating_state import OperatingState
from firmware_io.block import Block, Burst, Floats

NOT_CONFIGURED = BearingFault(
    reason="no bearing is configured",
    advice="Add a [[bearings]] table that names an accelerometer.",
)


class BearingMemory(msgspec.Struct):
    watches: dict[str, WatchMemory] = msgspec.field(default_factory=dict)
    classifier: ClassifierMemory = msgspec.field(default_factory=ClassifierMemory)
    live: tuple[float, float] | None = None  # the latest rotor speed and power
    now_s: float = 0.0


class BearingMonitor(Monitor):
    name = "bearing"
    learns = "the healthy vibration levels"
    needs = ("rotor_speed", "generator_speed", "power")  # and the configured accelerometers
    migrations = MIGRATIONS
    memory: BearingMemory

    def __init__(self, config: Config, calibration: Calibration) -> None:
        super().__init__(config, calibration)
        self.drivetrain = Drivetrain(config)
        self.watches = {b.name: BearingWatch(b, config, self.drivetrain) for b in config.bearings}
        model = configured_model(config)
        self.classifier = ClassifierMethod(model, config) if model else None
        self.memory = BearingMemory()
        self._adopted: BearingMemory | None = None
        self._verdicts: list[Assessment] = []
        self._stale: list[bool] = []
        self._finding = NOT_CONFIGURED

    @property
    def learned_from(self) -> Sequence[str]:
        """What tells the operating point. Each bearing has more: see `drop_outdated`."""
        speeds = ("turbine.gear_ratio", "vibration.recorder_shaft_ratio")
        return (*_meaning(*self.needs, SHAFT_SPEED), *speeds)

    def drop_outdated(self, changes: Changes) -> Iterator[tuple[str, str]]:
        memory = self.memory
        for name, saved in list(memory.watches.items()):
            watch = self.watches.get(name)
            if watch is None:
                reason: str | None = "no bearing has that name now"
            elif saved.setup != watch.setup:
                reason = "its signal, shaft ratio or fault orders have changed"
            else:
                reason = changes.of(_meaning(watch.bearing.signal))
            if reason:
                del memory.watches[name]
                yield name, reason
        if self.classifier and memory.classifier.setup:
            reason = changes.of(_meaning(*self.classifier.header.sensors))
            if memory.classifier.setup != self.classifier.setup:
                reason = "vibration.model has changed"
            if reason:
                memory.classifier = ClassifierMemory()
                yield "classifier", reason

    def update(self, block: Block, state: OperatingState) -> Sequence[BearingFault]:
        if not self.watches and not self.classifier:
            return (NOT_CONFIGURED,)
        changed = self._adopt() or block.restart or bool(block.bursts)
        if block.restart:
            self._close_streams()
        for burst in block.bursts:
            self._take_burst(burst)
        if len(block):
            changed |= self._take_stream(block, state)
        return (self._current(changed),)

    def finish(self) -> Sequence[BearingFault]:
        if not self.watches and not self.classifier:
            return (NOT_CONFIGURED,)
        self._adopt()
        self._close_streams()
        return (self._current(changed=True),)

    def views(self) -> tuple[BearingView, ...]:
        """Of each bearing that has given any vibration."""
        kept = self.memory.watches
        views = (watch.view(kept[name]) for name, watch in self.watches.items() if name in kept)
        return tuple(view for view in views if view.levels or view.envelope)

    def _adopt(self) -> bool:
        """Drops what a restored memory learned under another config."""
        memory = self.memory
        if memory is self._adopted:
            return False
        saved, memory.watches = memory.watches, {}
        for name, watch in self.watches.items():
            fits = name in saved and saved[name].setup == watch.setup
            memory.watches[name] = saved[name] if fits else WatchMemory(watch.setup)
        if self.classifier and memory.classifier.setup != self.classifier.setup:
            memory.classifier = ClassifierMemory(self.classifier.setup)
        self._adopted = memory
        return True

    def _take_stream(self, block: Block, state: OperatingState) -> bool:
        memory, changed = self.memory, False
        context = self.drivetrain.context(block.signals, state.speed_rad_s)
        for name, watch in self.watches.items():
            if (signal := watch.bearing.signal) in block.signals:
                own = memory.watches[name]
                own.stream.sensor_hz = block.slow_rates_hz.get(signal, math.inf)
                changed |= watch.add(own, own.stream, block.time, [block.signals[signal], *context])
        if self.classifier:
            framer = memory.classifier.framer
            changed |= self.classifier.add(
                memory.classifier, framer, block.time, block.signals, block.slow_rates_hz
            )
        rotor, _, power = context
        memory.live, memory.now_s = (float(rotor[-1]), float(power[-1])), float(block.time[-1])
        return changed

    def _take_burst(self, burst: Burst) -> None:
        memory = self.memory
        count = min(map(len, burst.signals.values()), default=0)
        if not count or not 0 < burst.rate_hz < math.inf:
            return
        time = burst.time_s + np.arange(count) / burst.rate_hz
        signals = _burst_signals(burst, count)
        context = self.drivetrain.context(signals, np.full(count, np.nan))
        for name, watch in self.watches.items():
            if (signal := watch.bearing.signal) in signals:
                channel = SampleSource(live=memory.live)
                watch.add(memory.watches[name], channel, time, [signals[signal], *context])
                watch.close(memory.watches[name], channel)
        if self.classifier:
            framer = Framer()
            self.classifier.add(memory.classifier, framer, time, signals, {})
            self.classifier.flush(memory.classifier, framer)
        memory.now_s = max(memory.now_s, burst.time_s)

    def _close_streams(self) -> None:
        for name, watch in self.watches.items():
            watch.close(self.memory.watches[name], self.memory.watches[name].stream)
        if self.classifier:
            self.classifier.flush(self.memory.classifier, self.memory.classifier.framer)

    def _current(self, changed: bool) -> BearingFault:
        if changed:
            self._verdicts = [
                verdict
                for name, watch in self.watches.items()
                for verdict in watch.verdicts(self.memory.watches[name])
            ]
            if self.classifier:
                self._verdicts.append(self.classifier.verdict(self.memory.classifier))
        stale = [verdict.is_stale(self.memory.now_s) for verdict in self._verdicts]
        if changed or stale != self._stale:
            pairs = zip(self._verdicts, stale, strict=True)
            self._finding = join([verdict.expired() if old else verdict for verdict, old in pairs])
            self._stale = stale
        return self._finding


def _meaning(*names: str) -> list[str]:
    """These signals come from a device, or from the columns of a burst's file."""
    return [f"{table}.{name}" for name in names for table in ("wiring", "signals")]


def _burst_signals(burst: Burst, count: int) -> Mapping[str, Floats]:
    signals = {name: values[:count] for name, values in burst.signals.items()}
    if burst.shaft_speed is not None and np.size(burst.shaft_speed):
        speed = np.atleast_1d(burst.shaft_speed)  # one value, or spread evenly over the burst
        places = np.linspace(0, len(speed) - 1, count)
        signals[SHAFT_SPEED] = np.interp(places, np.arange(len(speed)), speed)
    return signals


MONITORS = (BearingMonitor,)
