"""What a report shows of each bearing: an envelope spectrum, and its level over time."""

import math

import msgspec
import numpy as np

from firmware_io.block import Floats

MOST_LEVELS = 200
_MOST_BINS = 600
_BURST_HZ = 450.0  # of bandwidth; a stream over a bus has less
_PATIENCE_S = 90 * 86400.0  # for the next burst


class EnvelopeView(msgspec.Struct, frozen=True):
    """Of one segment, in one band, with the lines of the shaft, gears and mains still in."""

    elapsed_s: float
    band_hz: tuple[float, float]
    order_step: float  # from one value to the next; the first is at order 0
    prominence_db: tuple[int, ...]

    @classmethod
    def of(
        cls, elapsed_s: float, band_hz: Floats, prominence: Floats, bins_per_order: float
    ) -> "EnvelopeView":
        merged = math.ceil(len(prominence) / _MOST_BINS)
        padded = np.pad(prominence, (merged // 2, merged), constant_values=1.0)
        highest = padded[: len(padded) // merged * merged].reshape(-1, merged).max(axis=1)
        decibels = np.rint(10 * np.log10(np.maximum(highest, 1.0))).astype(int)
        low, high = map(float, band_hz.round())
        return cls(elapsed_s, (low, high), merged / bins_per_order, tuple(decibels.tolist()))


class LevelPoint(msgspec.Struct, frozen=True):
    elapsed_s: float
    rms_m_s2: float  # from 8 Hz up
    stage: int  # of the defect; 0 for none
    frames: int = 1  # of which the level is the mean


class LevelLog(msgspec.Struct):
    """The whole life in a bounded number of points, with the latest frame on its own."""

    points: list[LevelPoint] = msgspec.field(default_factory=list)
    top_hz: float = 0.0

    def add(self, point: LevelPoint, top_hz: float) -> None:
        points = self.points
        is_narrower = top_hz < _BURST_HZ <= self.top_hz
        if is_narrower and point.elapsed_s < points[-1].elapsed_s + _PATIENCE_S:
            return  # where a sensor both streams and bursts, the bursts cover more
        if is_narrower or self.top_hz < _BURST_HZ <= top_hz:
            points.clear()  # levels over so unlike a range cannot be compared
        self.top_hz = top_hz
        points.append(point)
        if len(points) > MOST_LEVELS:
            times = np.array([each.elapsed_s for each in points[:-1]])
            place = int((times[2:] - times[:-2]).argmin()) + 1
            points[place : place + 2] = [_merged(*points[place : place + 2])]

    def mark(self, stage: int) -> None:
        """A short burst is examined only after its frame has been logged."""
        if self.points:
            self.points[-1] = msgspec.structs.replace(self.points[-1], stage=stage)


class BearingView(msgspec.Struct, frozen=True):
    component: str
    fault_orders: tuple[tuple[str, float], ...]  # each part, or `unexplained`, and its order
    envelope: EnvelopeView | None
    levels: tuple[LevelPoint, ...]  # oldest first


def _merged(early: LevelPoint, late: LevelPoint) -> LevelPoint:
    frames = early.frames + late.frames
    rms_m_s2 = (early.frames * early.rms_m_s2 + late.frames * late.rms_m_s2) / frames
    return LevelPoint(late.elapsed_s, rms_m_s2, max(early.stage, late.stage), frames)
