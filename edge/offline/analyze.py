"""Diagnoses recordings or arrays from start to end, and keeps what a report needs."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec
import numpy as np

from cext.screen import LOOK_AHEAD
from edge import memory
from edge.calibration import Calibration
from edge.config import Config
from edge.findings import Findings
from edge.offline.episodes import EpisodeLog
from edge.offline.parts import Part, PartCutter
from edge.offline.reading import read
from edge.offline.reading_advice import with_reading_advice
from edge.outputs.analysis import Analysis
from edge.outputs.summaries import TrendPoint, finding_values, order_spectra, signal_statuses
from edge.pipeline import Outcome, Pipeline
from edge.service.store.replay import Replay, find_replay
from firmware_io.block import Block
from firmware_io.recordings import Bookmark, FileMapping, Note, Remark
from firmware_io.recordings.notes import OnProgress

_TREND_POINTS = 400
_GAP_S = 3600.0
_LARGEST_BLOCK_BYTES = 24 << 20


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
    return analyst.analyze(read(paths, config, analyst.note, on_progress, analyst.bookmark))


def analyze_blocks(
    blocks: Iterable[Block], config: Config, calibration: Calibration | None = None
) -> Findings:
    return Analyst(config, calibration or Calibration()).analyze(blocks).findings


class _Memory(msgspec.Struct):
    bookmark: Bookmark = msgspec.field(default_factory=Bookmark)
    cutter: PartCutter = msgspec.field(default_factory=PartCutter)
    log: EpisodeLog = msgspec.field(default_factory=EpisodeLog)
    layouts: list[FileMapping] = []  # without their paths: thousands of files share one
    files: list[tuple[bytes, int]] = []  # each one's path and layout
    remarks: list[tuple[bytes, bytes, Remark]] = []  # with path and text apart, which need no UTF-8
    trends: list[TrendPoint] = []
    trend_step_s: float = 0.0
    elapsed_s: float = 0.0
    judged_s: float = 0.0


class Analyst:
    """Runs the pipeline to the last block. Give the reader `note` and `bookmark`."""

    learned_from = ()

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
        self._config, self._calibration, self._keeps_trends = config, calibration, trends
        self.memory = _Memory()

    @property
    def bookmark(self) -> Bookmark:
        return self.memory.bookmark

    def note(self, note: Note) -> None:
        kept, path = self.memory, _packed(note.path)
        if isinstance(note, Remark):
            rest = msgspec.structs.replace(note, path="", text="")
            kept.remarks.append((path, _packed(note.text), rest))
            return
        if (layout := msgspec.structs.replace(note, path="")) not in kept.layouts[-8:]:
            kept.layouts.append(layout)
        kept.files.append((path, kept.layouts.index(layout, max(len(kept.layouts) - 8, 0))))

    def save(self) -> bytes:
        """All so far, for `restore` with the same config and calibration. Not after `finish`."""
        return memory.save(self._stages())

    def restore(self, state: bytes) -> None:
        """From `save`, or from a pipeline's."""
        memory.restore(self._stages(), state)

    def analyze(self, blocks: Iterable[Block]) -> Analysis:
        self.feed(blocks)
        return self.finish()

    def feed(self, blocks: Iterable[Block]) -> None:
        """The findings are looked at after each part, so nothing depends on the blocks' sizes."""
        _keep_freed_memory()
        for block in blocks:
            self._run(self.memory.cutter.cut(block))

    def finish(self) -> Analysis:
        pipeline, kept = self._pipeline, self.memory
        self._run(kept.cutter.flush())
        for outcome in pipeline.drain():
            self._take(outcome)
        last = pipeline.finish()
        self._look(last, is_last=True)
        remarks = tuple(
            msgspec.structs.replace(remark, path=_unpacked(path), text=_unpacked(text))
            for path, text, remark in kept.remarks
        )
        calendar = kept.bookmark.calendar
        return Analysis(
            minutes=round(kept.cutter.seconds / 60, 2),
            judged_minutes=round(kept.judged_s / 60, 2),
            findings=with_reading_advice(last, remarks),
            episodes=kept.log.episodes(calendar, self._config.tolerances),
            calendar=calendar,
            elapsed_s=kept.elapsed_s,
            calibration=self._calibration,
            orders=pipeline.orders.orders(),
            spectra=order_spectra(pipeline.orders),
            bearings=pipeline.bearing_views(),
            signals=signal_statuses(pipeline.front_end.cleaner),
            bad_signals=pipeline.bad_signals,
            trends=tuple(kept.trends),
            files=tuple(
                msgspec.structs.replace(kept.layouts[layout], path=_unpacked(path))
                for path, layout in kept.files
            ),
            notes=remarks,
        )

    def _stages(self) -> dict[str, memory.Stage]:
        return {**self._pipeline.stages(), "analyst": self}

    def _run(self, parts: Iterable[Part]) -> None:
        for first, *more in parts:
            for outcome in self._pipeline.advance(first, more=more):
                self._take(outcome)

    def _take(self, outcome: Outcome) -> None:
        kept, block = self.memory, outcome.block
        if len(block):
            # The few samples that the cleaner held back may be from before a gap.
            if (resumed_s := block.time[: LOOK_AHEAD + 1].item(-1)) > kept.elapsed_s + _GAP_S:
                kept.log.skip(kept.elapsed_s, resumed_s)
            kept.elapsed_s = float(block.time[-1])
            if steady := np.count_nonzero(outcome.state.steady):
                kept.judged_s += steady / outcome.state.rate_hz
        elif block.bursts:
            kept.elapsed_s = max(kept.elapsed_s, float(block.bursts[-1].time_s))
        for bad in outcome.state.too_late:
            kept.log.withdraw(outcome.findings, bad.start_s)
        self._look(outcome.findings)

    def _look(self, findings: Findings, is_last: bool = False) -> None:
        kept, changed_s = self.memory, self._pipeline.probed_monitor.view().rotor_changed_s
        kept.log.note(findings, kept.elapsed_s, kept.judged_s, changed_s, self._config.tolerances)
        if not self._keeps_trends:
            return
        trends = kept.trends
        if is_last or not trends or kept.elapsed_s - trends[-1].elapsed_s > kept.trend_step_s:
            trends.append(TrendPoint("", kept.elapsed_s, finding_values(findings)))
        while len(trends) > _TREND_POINTS and not is_last:
            kept.trend_step_s = max(1.5 * kept.trend_step_s, 30.0)
            trends[:] = _thinned(trends, kept.trend_step_s)


def _keep_freed_memory() -> None:
    """Or else glibc returns each part's arrays to the system, which clears them for the next.

    It keeps twice the largest block that it has seen freed. This one is never touched.
    """
    np.empty(_LARGEST_BLOCK_BYTES, np.uint8)


def _thinned(points: Sequence[TrendPoint], step_s: float) -> list[TrendPoint]:
    kept = [points[0]]
    for point in points[1:]:
        if point.elapsed_s - kept[-1].elapsed_s > step_s:
            kept.append(point)
    return kept


def _packed(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _unpacked(data: bytes) -> str:
    return data.decode(errors="surrogatepass")
