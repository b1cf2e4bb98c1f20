"""Decides how another logger joins the one with the azimuth, and tells the user."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from firmware_io.block import Block
from firmware_io.recordings.loggers.grouping import AZIMUTHS, Logger, phase_signals
from firmware_io.recordings.loggers.offsets import (
    OffsetCurve,
    OffsetSurvey,
    signal_pairs,
    survey_offsets,
)
from firmware_io.recordings.loggers.traces import speed_from_azimuth
from firmware_io.recordings.notes import Remark

_LEAST_KNOWN_SHARE = 1 / 3
_SLIGHT_OVERLAP = 0.05
_ADVICE = (
    "Record the rotor speed or the azimuth on both loggers; or, if they share one clock, set "
    "same_clock = true under [recording] in the config."
)


@dataclass(frozen=True, slots=True)
class MergePlan:
    remark: Remark
    is_merged: bool = True
    curve: OffsetCurve | None = None  # without one, the clocks are taken as they are
    hides_azimuth: bool = False
    left_out: frozenset[str] = frozenset()  # of its signals, wherever the offset is not known

    def on_reference_clock(self, blocks: Iterator[Block]) -> Iterator[Block]:
        last_s = -np.inf
        for block in blocks:
            time, signals = block.time, dict(block.signals)
            if self.curve:
                time = self.curve.to_reference(time)
            is_known = self.curve.is_known(time) if self.curve else False
            for name in self.left_out & signals.keys():
                signals[name] = np.where(is_known, signals[name], np.nan)
            rises = np.diff(np.maximum.accumulate(np.maximum(time, last_s)), prepend=last_s) > 0
            if rises.any():
                last_s = float(time[rises][-1])
                signals = {name: values[rises] for name, values in signals.items()}
                yield replace(block, time=time[rises], signals=signals)


def without_azimuth(blocks: Iterator[Block]) -> Iterator[Block]:
    """The speed is all that is left of it, and that places no blade."""
    for block in blocks:
        signals = {name: v for name, v in block.signals.items() if name not in AZIMUTHS}
        if "azimuth" in block.signals and "rotor_speed" not in signals and len(block) > 1:
            speed = np.abs(speed_from_azimuth(block.time, block.signals["azimuth"]))
            signals["rotor_speed"] = np.append(speed, speed[-1])
        yield replace(block, signals=signals)


def _pitch_loop(signals: frozenset[str]) -> frozenset[str]:
    return frozenset(name for name in signals if "_pitch" in name or "_valve_" in name)


def _offset_in_words(curve: OffsetCurve) -> str:
    offsets_s = curve.offsets_s
    uncertainty = f"± {np.median([each.uncertainty_s for each in curve.measured]):.2f} s"
    if not offsets_s.any():
        return f"the clocks agree to {uncertainty}"
    if np.ptp(offsets_s) == 0:
        way = "ahead" if offsets_s[0] > 0 else "behind"
        return f"its clock is {abs(offsets_s[0]):.2f} {uncertainty} {way}, which is taken out"
    return (
        f"its clock's offset goes from {offsets_s[0]:+.2f} to {offsets_s[-1]:+.2f} {uncertainty} "
        "(plus is ahead), which is taken out"
    )


def plan_merge(
    reference: Logger,
    other: Logger,
    blocks_of: Callable[[Logger], Iterator[Block]],
    same_clock: bool,
) -> MergePlan:
    path, merged = str(other.files[0].path), f"merged with {reference.name}"
    if same_clock:
        return MergePlan(Remark(path, "note", f"{merged} on one clock, as the config says"))
    pairs = signal_pairs(reference, other)
    survey = survey_offsets(blocks_of(reference), blocks_of(other), pairs)
    # An offset would turn these against the azimuth, or make a pitch actuator seem slow.
    timed = frozenset(phase_signals(other.signals))
    looped = _pitch_loop(
        other.signals - reference.signals if _pitch_loop(reference.signals) else timed
    )
    if survey.measured:
        curve = OffsetCurve(survey.measured)
        known_share = float(np.mean(curve.is_known(np.array(survey.tried_at_s))))
        if known_share >= _LEAST_KNOWN_SHARE:
            text = f"{merged}; by {curve.measured[0].pair}, {_offset_in_words(curve)}"
            if is_partial := known_share < 1 and bool(timed | looped):
                text += (
                    f"; for {1 - known_share:.0%} of the time the offset is not known, and "
                    f"{', '.join(sorted(timed | looped))} are left out"
                )
            remark = Remark(path, "warning" if is_partial else "note", text)
            return MergePlan(remark, curve=curve, left_out=timed | looped)
    if reason := _why_apart(reference, other, survey):
        text = f"not merged with {reference.name}, and read as a record of its own: {reason}"
        lacks_rotor = timed and not other.signals & {*AZIMUTHS, "rotor_speed", "generator_speed"}
        if lacks_rotor:
            advice = "Give both loggers' files for the same time. " + _ADVICE
            return MergePlan(Remark(path, "warning", text, "acceleration", advice), False)
        return MergePlan(Remark(path, "note", text), False)
    text = f"{merged} by their clocks, whose offset these signals do not show"
    if not timed:
        lost = f"; {', '.join(sorted(looped))} are left out" if looped else ""
        return MergePlan(Remark(path, "warning" if lost else "note", text + lost), left_out=looped)
    text += f", so no blade is named. {_ADVICE}"
    remark = Remark(path, "warning", text, "clocks", _ADVICE)
    return MergePlan(remark, hides_azimuth=True, left_out=looped)


def _why_apart(reference: Logger, other: Logger, survey: OffsetSurvey) -> str | None:
    """For loggers that no signal ties together."""
    kind, shared = reference.files[0].kind, reference.signals & other.signals
    if other.files[0].kind != kind:
        return "their times are of different kinds, and their signals do not match"
    if survey.overlap_share < _SLIGHT_OVERLAP:
        return "they cover different times"
    if phase_signals(shared) or (shared and kind != "date"):
        return "the signals that both have do not match"
    return None
