"""Diagnoses recordings or arrays from start to end, and keeps what a report needs."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from edge.calibration import Calibration
from edge.config import Config
from edge.findings import Findings
from edge.offline.reading import read
from edge.offline.reading_advice import with_reading_advice
from edge.outputs.analysis import Analysis
from edge.outputs.summaries import TrendPoint, finding_values, order_spectra, signal_statuses
from edge.pipeline import Outcome, Pipeline
from edge.service.store.replay import Replay, find_replay
from firmware_io.block import Block
from firmware_io.recordings import FileMapping, Note, Remark
from firmware_io.recordings.notes import OnProgress

_TREND_POINTS = 400
_GAP = 5.0  # sample intervals


def analyze_recordings(
    paths: Sequence[Path],
    config: Config,
    calibration: Calibration | None = None,
    *,
    trends: bool = False,
    on_progress: OnProgress | None = None,
) -> Analysis:
    """A snapshot's folder is taken up from the service's own state, if that can be used."""
    replay = find_replay(paths, config, calibration)
    if isinstance(replay, Replay):
        analyst = Analyst(config, replay.checkpoint.calibration, trends=trends, hindsight=False)
        analyst.restore(replay.checkpoint.memory)
        samples = read([replay.samples], config, analyst.note, on_progress)
        return analyst.analyze(replay.continuation(samples))
    analyst = Analyst(config, calibration or Calibration(), trends=trends)
    if replay:
        analyst.note(replay)
    return analyst.analyze(read(paths, config, analyst.note, on_progress))


def analyze_blocks(
    blocks: Iterable[Block], config: Config, calibration: Calibration | None = None
) -> Findings:
    return Analyst(config, calibration or Calibration()).analyze(blocks).findings


class Analyst:
    """Runs the pipeline to the last block. Give `note` to the reader as its `on_note`."""

    def __init__(
        self,
        config: Config,
        calibration: Calibration,
        *,
        trends: bool = False,
        hindsight: bool = True,
    ) -> None:
        """Without `hindsight` it finds bad signals no sooner than the service did."""
        self._pipeline = Pipeline(config, calibration, hindsight=hindsight)
        self._calibration = calibration
        self._notes: list[Note] = []
        self._trends: list[TrendPoint] | None = [] if trends else None
        self._trend_step_s = 30.0
        self._seconds, self._last_s = 0.0, -np.inf

    def note(self, note: Note) -> None:
        self._notes.append(note)

    def restore(self, state: bytes) -> None:
        self._pipeline.restore(state)

    def analyze(self, blocks: Iterable[Block]) -> Analysis:
        pipeline, elapsed_s = self._pipeline, 0.0
        for outcome in self._outcomes(blocks):
            if len(outcome.block):
                elapsed_s = float(outcome.block.time[-1])
                self._keep_trend(elapsed_s, outcome.findings)
        findings = with_reading_advice(pipeline.finish(), self._notes)
        self._keep_trend(elapsed_s, findings, is_last=True)
        return Analysis(
            minutes=round(self._seconds / 60, 2),
            findings=findings,
            calibration=self._calibration,
            orders=pipeline.orders.orders(),
            spectra=order_spectra(pipeline.orders),
            bearings=pipeline.bearing_views(),
            signals=signal_statuses(pipeline.front_end.cleaner),
            bad_signals=pipeline.bad_signals,
            trends=tuple(self._trends or ()),
            files=tuple(note for note in self._notes if isinstance(note, FileMapping)),
            notes=tuple(note for note in self._notes if isinstance(note, Remark)),
        )

    def _outcomes(self, blocks: Iterable[Block]) -> Iterator[Outcome]:
        for block in blocks:
            self._count(block)
            for part in self._parts(block):
                yield from self._pipeline.advance(part)
        yield from self._pipeline.drain()

    def _count(self, block: Block) -> None:
        if len(block):
            steps = np.diff(block.time, prepend=-np.inf if block.restart else self._last_s)
            usual = np.median(steps[:101])
            self._seconds += float(steps[np.isfinite(steps) & (steps < _GAP * usual)].sum())
            self._last_s = float(block.time[-1])

    def _parts(self, block: Block) -> Iterator[Block]:
        """Findings are seen after each block, so a trend needs short ones."""
        if self._trends is None or not len(block):
            yield block
            return
        start = 0
        while start < len(block):
            stop = int(np.searchsorted(block.time, block.time[start] + self._trend_step_s))
            yield block.cut(start, stop)
            start = stop

    def _keep_trend(self, elapsed_s: float, findings: Findings, is_last: bool = False) -> None:
        trends = self._trends
        if trends is None:
            return
        if is_last or not trends or elapsed_s - trends[-1].elapsed_s >= self._trend_step_s / 2:
            trends.append(TrendPoint("", elapsed_s, finding_values(findings)))
        if len(trends) > _TREND_POINTS and not is_last:
            del trends[1::2]
            self._trend_step_s *= 2
