"""Chooses the best source of the rotor's angle, and follows it."""

import math
from collections.abc import Container
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from cext.resample import pulse, shaft
from edge.config import Config
from edge.preprocessing.conventions import product_azimuth
from firmware_io.block import Block, Floats

PATIENCE_TURNS = 6  # by the speed signal, before a source that never worked is given up


@dataclass(frozen=True, slots=True)
class Motion:
    angle: Floats  # rad, unwrapped; stretches that do not join have a NaN between them
    speed_rad_s: Floats
    is_absolute: bool
    pulse_steps: Floats | None = None  # the correction made at each pulse, NaN between them


class AzimuthTracker(msgspec.Struct):
    has_worked: bool = False
    gave_up: bool = False
    stretch_began: float = math.nan  # the angle at which the source on trial last locked on
    last_count: float = math.nan
    count_wraps: float = 0.0
    integrator: Floats = msgspec.field(default_factory=lambda: np.zeros(shaft.INTEGRATOR_SIZE))
    encoder: Floats = msgspec.field(default_factory=lambda: np.zeros(shaft.TRACKER_SIZE))
    pulses: Floats = msgspec.field(default_factory=lambda: np.zeros(pulse.STATE_SIZE))

    def follow(self, block: Block, config: Config, set_aside: Container[str] = ()) -> Motion:
        settings, signals = config.azimuth, block.signals
        speed = signals.get("rotor_speed")
        if speed is None:
            speed = np.full(len(block), np.nan)

        def offered(source: str, name: str) -> bool:
            return settings.source in ("auto", source) and name in signals and name not in set_aside

        if offered("azimuth", "azimuth"):
            best = self._from_readings(block, signals["azimuth"], speed, is_absolute=True)
            return self._or_from_speed(best, block, speed)
        counts = None
        if settings.counts_per_revolution and (
            offered("counts", "azimuth_counts") or offered("pulse", "azimuth_counts")
        ):
            readings = self._count_angle(signals["azimuth_counts"], config)
            counts = self._from_readings(block, readings, speed, settings.counts_are_absolute)
        placed = counts is not None and counts.is_absolute and settings.source != "pulse"
        if offered("pulse", "azimuth_pulse") and not placed:
            relative = counts or self._from_speed(block, speed)
            return self._or_relative(self._from_pulses(block, relative, config), relative)
        if counts is not None:
            return self._or_from_speed(counts, block, speed)
        return self._from_speed(block, speed)

    def _from_speed(self, block: Block, speed: Floats) -> Motion:
        angle = np.empty(len(block))
        shaft.integrate_speed(self.integrator, block.time, speed, angle)
        return Motion(angle, speed, is_absolute=False)

    def _from_readings(
        self, block: Block, readings: Floats, speed: Floats, is_absolute: bool
    ) -> Motion:
        angle, tracked_speed = np.empty((2, len(block)))
        shaft.track_angle(self.encoder, block.time, readings, speed, angle, tracked_speed)
        return Motion(angle, tracked_speed, is_absolute)

    def _from_pulses(self, block: Block, guide: Motion, config: Config) -> Motion:
        angle, speed, steps = np.empty((3, len(block)))
        edges = block.signals["azimuth_pulse"]
        pulse.track_pulse(self.pulses, block.time, edges, guide.angle, angle, speed, steps)
        angle += product_azimuth(np.zeros(1), config.conventions)  # a pulse is a reading of zero
        return Motion(angle, np.where(np.isnan(speed), guide.speed_rad_s, speed), True, steps)

    def _count_angle(self, counts: Floats, config: Config) -> Floats:
        per_revolution, wrap = config.azimuth.counts_per_revolution, config.azimuth.counts_wrap_at
        assert per_revolution is not None
        known = np.flatnonzero(~np.isnan(counts))
        if wrap is not None and wrap % per_revolution and len(known):
            steps = np.diff(counts[known], prepend=self.last_count)
            wraps = self.count_wraps - np.cumsum(np.nan_to_num(np.rint(steps / wrap)))
            self.last_count, self.count_wraps = float(counts[known[-1]]), float(wraps[-1])
            counts = counts.copy()
            counts[known] += wraps * wrap
        return product_azimuth(counts * (math.tau / per_revolution), config.conventions)

    def _or_from_speed(self, best: Motion, block: Block, speed: Floats) -> Motion:
        if self.has_worked:
            return best
        return self._or_relative(best, self._from_speed(block, speed))

    def _completes_a_turn(self, angle: Floats) -> bool:
        angle = np.concatenate(([self.stretch_began], angle))
        after_hole = np.arange(1, len(angle)) * np.isnan(angle[:-1])
        began = angle[np.maximum.accumulate(np.concatenate(([0], after_hole)))]
        self.stretch_began = math.nan if math.isnan(angle[-1]) else float(began[-1])
        return bool((angle - began > math.tau).any())

    def _or_relative(self, best: Motion, relative: Motion) -> Motion:
        """An empty, frozen or reversed source must not cost the results that need no azimuth.

        Once it has worked it is kept through its holes, until the signal checks set it aside.
        """
        self.has_worked = self.has_worked or self._completes_a_turn(best.angle)
        if self.has_worked:
            return best
        overdue = np.logical_or.accumulate(relative.angle > PATIENCE_TURNS * math.tau)
        overdue |= self.gave_up
        self.gave_up = self.gave_up or bool(overdue.any())
        if not self.gave_up:
            return best
        return replace(relative, angle=np.where(overdue, relative.angle, np.nan))
