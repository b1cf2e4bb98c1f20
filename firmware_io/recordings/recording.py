"""One table as signals in SI units on one rising time base."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from firmware_io.block import Block, Floats
from firmware_io.errors import InputError
from firmware_io.recordings import timeline
from firmware_io.recordings.alignment import Follower
from firmware_io.recordings.columns import find_column, listing
from firmware_io.recordings.hints import check_blade_count, point_out_accelerometers
from firmware_io.recordings.mapping import SignalSource, as_column, map_columns, settle_units
from firmware_io.recordings.notes import FileMapping, MappedSignal
from firmware_io.recordings.rotation import unit_by_wrapping
from firmware_io.recordings.settings import RecordingSettings, Signals
from firmware_io.recordings.table import DAY_S, NotARecording, Table, UnusableFile, Warn, ignore
from firmware_io.recordings.time_axis import (
    HEAD_ROWS,
    TimeAxis,
    column_clock,
    find_clock,
    lacks_time_column,
    no_time,
    own_time_columns,
    typical_step,
)
from firmware_io.recordings.timeline import Part

BLOCK_ROWS = 32_768
SLOWEST_STEP_S = 2.0
_FASTEST_STEP_S = 2e-6
_COARSEST_STAMP_S = 61  # spreadsheets cut stamps to the minute
_PERIODS_S = {"time of day": DAY_S, "time of hour": 3600}

_Heads = dict[str, tuple[Floats, Floats]]  # each signal's first times and cells


@dataclass(slots=True)
class _TimedSignals:
    """The signals that share a clock."""

    clock: TimeAxis
    sources: list[SignalSource] = field(default_factory=list)
    step_s: float = 0.0
    is_coarse: bool = False
    is_reversed: bool = False


class Recording:
    """Everything is decided from the table's first rows; `blocks` then streams all of them."""

    def __init__(
        self, table: Table, signals: Signals, settings: RecordingSettings, extra: Sequence[str]
    ) -> None:
        self.table = table
        self._settings = settings
        self.put_forward_s = 0.0  # of the latest block's time, where the file's stepped back
        self.mapping = mapping = map_columns(table, signals, extra)
        self._groups = self._find_groups(signals)
        heads: _Heads = {}
        for group in self._groups:
            head = self._study(group)
            heads |= {s.signal: (head[0], head[1 + i]) for i, s in enumerate(group.sources)}
        self._groups.sort(key=lambda group: group.step_s)
        settle_units(mapping, heads | self._turning_heads(heads))
        for group in self._groups:
            group.sources = [s for s in group.sources if s.signal in mapping.sources]
        self._groups = [group for group in self._groups if group.sources] or self._groups[:1]
        self.clock, self.step_s = self._groups[0].clock, self._groups[0].step_s
        self.slow_rates_hz = {s: hz for s, hz in table.slow_rates_hz.items() if s in heads}
        configured = {name: s.given for name, s in mapping.sources.items() if s.given}
        self.delays_s = {name: given.delay_s for name, given in configured.items() if given.delay_s}
        self.steps_to_align_s = dict.fromkeys(self.delays_s, self.step_s)
        self._find_slow_signals(heads)
        point_out_accelerometers(mapping, (table.channels[c] for c in self.unused_columns()))
        check_blade_count(mapping, heads)
        if settings.rate_hz and abs(settings.rate_hz * self.step_s - 1) > 0.05:
            rate = f"the file's own rate of {1 / self.step_s:.4g} Hz"
            fix = 'to use that, set time = "" under [signals]'
            mapping.remark("warning", f"{rate} is used, not the config's rate_hz; {fix}")

    def _find_groups(self, signals: Signals) -> list[_TimedSignals]:
        table, sources = self.table, self.mapping.sources
        given = as_column(signals["time"]) if "time" in signals else None
        general = None
        is_chosen = given and (not given.column or find_column(table, given.column) is not None)
        lacks_clock = any(table.channels[s.column].clock is None for s in sources.values())
        if is_chosen or lacks_clock or not sources:
            if complaint := lacks_time_column(table, given):
                self.mapping.absent["time"] = complaint
            try:
                general = find_clock(table, given, self._settings.rate_hz)
            except InputError as error:
                raise (error if sources else NotARecording(str(error))) from None
        owners = {} if is_chosen else own_time_columns(table, general)
        times = sorted({owners[s.column] for s in sources.values() if s.column in owners})
        heads = {column: table.head([column], HEAD_ROWS)[0] for column in times}
        groups: dict[bytes | int | None, _TimedSignals] = {}
        for source in sources.values():
            owner = owners.get(source.column)
            clock = general if owner is None else column_clock(table, owner, heads[owner])
            if clock is None:
                raise UnusableFile(no_time(table))
            # Equal clocks are read once, if their rows cannot part further on.
            key = owner if owner is None or not table.has_rows else heads[owner].tobytes()
            groups.setdefault(key, _TimedSignals(clock)).sources.append(source)
        if not groups and general is None and not owners:
            raise NotARecording(next(iter(self.mapping.absent.values()), no_time(table)))
        return list(groups.values()) or [_TimedSignals(general or TimeAxis("none", factor=1.0))]

    def _study(self, group: _TimedSignals) -> Floats:
        """Learns the group's step and quirks, and returns its first rows."""
        parts, count = [np.empty((1 + len(group.sources), 0))], 0
        for part in self._timed(group, HEAD_ROWS, ignore):
            parts.append(np.array(part))
            count += len(part[0])
            if count >= 16 * HEAD_ROWS or (count >= HEAD_ROWS and len(np.unique(part[0])) > 2):
                break
        head = np.concatenate(parts, axis=1)
        if not count:
            raise UnusableFile(f"{self.table.name}: no row has a time in {group.clock.label!r}")
        steps = np.diff(head[0])
        group.is_reversed = bool(np.sum(steps < 0) > 4 * np.sum(steps > 0) + 1)
        stamp_step_s = typical_step(head[0])
        is_scada = (stamp_step_s or 0) > _COARSEST_STAMP_S
        group.is_coarse = not is_scada and timeline.has_coarse_stamps(head)
        rate_hz = self._settings.rate_hz or self.table.rate_hz
        if group.is_coarse:
            group.step_s = timeline.stamp_spacing(self.table.name, head, rate_hz)
            self.mapping.remark(
                "warning",
                f"rows share their time stamps, and are spread evenly at {1 / group.step_s:.4g} Hz",
            )
        else:
            group.step_s = stamp_step_s or 1 / (rate_hz or 1)
        return head

    def _turning_heads(self, heads: _Heads) -> _Heads:
        """Later rows in which the azimuth wraps, if a parked start leaves its unit open."""
        angle = self.mapping.sources.get("azimuth")
        is_open = angle is not None and angle.unit is None and not self.table.holds_si
        if not is_open or unit_by_wrapping(heads["azimuth"][1]):
            return {}
        group = next(group for group in self._groups if angle in group.sources)
        names = [source.signal for source in group.sources]
        with suppress(InputError):  # the reading proper tells of that
            for time, *cells in self._timed(group, HEAD_ROWS, ignore):
                found = {name: (time, values) for name, values in zip(names, cells, strict=True)}
                if unit_by_wrapping(found["azimuth"][1]):
                    return found
        return {}

    def _find_slow_signals(self, heads: _Heads) -> None:
        for group in self._groups[1:]:
            if group.step_s > 1.01 * self.step_s:
                self.slow_rates_hz |= {s.signal: 1 / group.step_s for s in group.sources}
        for source in self._groups[0].sources:
            spacing = np.diff(np.flatnonzero(~np.isnan(heads[source.signal][1])))
            usual = float(np.median(spacing)) if len(spacing) > 2 else 1.0
            if usual > 1 and np.mean(np.abs(spacing - usual) <= max(1, 0.2 * usual)) > 0.8:
                self.steps_to_align_s[source.signal] = usual * self.step_s
                self.slow_rates_hz[source.signal] = 1 / (usual * self.step_s)

    def unused_columns(self) -> list[int]:
        used = {source.column for source in self.mapping.sources.values()}
        used |= {channel.clock for channel in self.table.channels if channel.clock is not None}
        used |= {column for group in self._groups for column in group.clock.columns}
        return [column for column in range(len(self.table.channels)) if column not in used]

    @property
    def _refusal(self) -> type[UnusableFile]:
        return UnusableFile if self.mapping.sources or self.mapping.ambiguous else NotARecording

    def check(self, is_alone: bool = True) -> None:
        """Refuses a table that cannot be analysed, and says what it lacks.

        Unless it `is_alone`, another logger's files may have the config's other columns.
        """
        name, mapping, refusal = self.table.name, self.mapping, self._refusal
        if mapping.absent and (is_alone or not mapping.sources):
            raise (InputError if mapping.sources else refusal)(next(iter(mapping.absent.values())))
        self.check_rate()
        if not mapping.sources and mapping.ambiguous:
            raise refusal(next(str(note) for note in mapping.remarks if "not read" in note.text))
        for hint in (note for note in mapping.remarks if note.about and not mapping.sources):
            error = UnusableFile(str(hint))
            error.remark = hint
            raise error
        if not mapping.sources:
            columns = listing(self.table.channels[c].name for c in self.unused_columns())
            raise refusal(
                f"{name}: no signal is known by the name of its column ({columns or 'none'}); map "
                "the columns under [signals] in a config, which `rotorwatch init FILE` drafts"
            )

    def check_rate(self) -> None:
        step_s = self.step_s
        if _FASTEST_STEP_S <= step_s <= SLOWEST_STEP_S:
            return
        spacing = f"{step_s / 60:.3g} minutes" if step_s >= 120 else f"{step_s:.3g} s"
        problem = f"the samples are {spacing} apart"
        if step_s > SLOWEST_STEP_S:
            problem += (
                f"{', like SCADA averages' if step_s >= 30 else ''}; following each turn of the "
                "rotor needs raw samples at 1 Hz at the very least, and 10 Hz or more is best"
            )
        if self.clock.kind == "number" and self.clock.factor == 1:
            problem += (
                "; if the time is not in seconds, set "
                f'time = {{column = {self.clock.label!r}, unit = "ms"}} under [signals]'
            )
        raise self._refusal(f"{self.table.name}: {problem}")

    def describe(self) -> FileMapping:
        signals = tuple(
            MappedSignal(
                s.signal, self.mapping.name(s), s.unit or "", "config" if s.given else "name"
            )
            for s in self.mapping.sources.values()
        )
        unused = tuple(self.table.channels[column].name for column in self.unused_columns())
        rate_hz = float(f"{1 / self.step_s:.6g}")
        return FileMapping(
            self.table.name, self.table.format, self.clock.label, rate_hz, signals, unused
        )

    def _timed(
        self, group: _TimedSignals, rows: int, warn: Warn, marks: bool = False
    ) -> Iterator[Part]:
        """The time and the raw cells, and with `marks` the table's restart marks."""
        clock = group.clock
        columns = [*clock.columns, *(source.column for source in group.sources)]
        if marks and self.table.restart_column is not None:
            columns.append(self.table.restart_column)

        with np.errstate(over="ignore"):  # a file in single precision holds them rounded
            markers = np.array(self._settings.missing_values, np.float64)
            markers = np.concatenate([markers, markers.astype(np.float32)])

        def parts() -> Iterator[Part]:
            done, first = 0, len(clock.columns)
            for cells in self.table.lend(columns, rows, warn) if columns else [[]]:
                count = len(cells[0]) if cells else 2
                time = clock.seconds(np.reshape(cells[:first], (first, count)), done)
                done, values = done + count, cells[first:]
                if len(markers):
                    values = [np.where(np.isin(each, markers), np.nan, each) for each in values]
                if not clock.columns and group.sources:
                    time[np.isnan(values).all(axis=0)] = np.nan
                yield [time, *values]

        timed = timeline.with_time(parts(), warn)
        period_s = _PERIODS_S.get(clock.kind)
        return timeline.unwrapped(timed, period_s) if period_s else timed

    def _rising(self, group: _TimedSignals, rows: int, warn: Warn) -> Iterator[tuple[Part, bool]]:
        name = self.table.name
        parts = self._timed(group, rows, warn, marks=group is self._groups[0])
        if group.is_reversed:
            parts = timeline.reversed_rows(parts)
        if group.is_coarse:
            parts = timeline.spread_evenly(name, parts, group.step_s)
        rising = timeline.Rising(name, group.step_s)
        for settled in rising.run(_in_si(parts, group.sources), warn):
            if group is self._groups[0]:
                self.put_forward_s = rising.put_forward_s
            yield settled

    def _follower(self, group: _TimedSignals, rows: int, warn: Warn) -> Follower:
        lead_s = group.clock.origin_s - self.clock.origin_s
        parts = (np.array([p[0] + lead_s, *p[1:]]) for p, _ in self._rising(group, rows, warn))
        return Follower([source.signal for source in group.sources], parts, group.step_s)

    def blocks(self, warn: Warn, rows: int = BLOCK_ROWS) -> Iterator[Block]:
        """In the file's own time. Slow signals and delays are still to be aligned."""
        base = self._groups[0]
        names = [source.signal for source in base.sources]
        followers = [self._follower(group, rows, warn) for group in self._groups[1:]]
        empty = dict(self.mapping.sources)
        for part, restart in self._rising(base, rows, warn):
            time, *values = part
            signals = dict(zip(names, values, strict=False))
            for follower in followers:
                signals |= follower.at(time)
            empty = {name: s for name, s in empty.items() if np.isnan(signals[name]).all()}
            block = Block(time, signals, restart, self.slow_rates_hz)
            marked = np.flatnonzero(values[-1] > 0).tolist() if len(values) > len(names) else []
            for start, stop in pairwise(sorted({0, *marked, len(block)})):
                piece = block.cut(start, stop)
                yield replace(piece, restart=True) if start in marked else piece
        for signal, source in empty.items():
            warn(f"the column {self.mapping.name(source)!r} is empty, so there is no {signal}")


def _in_si(parts: Iterator[Part], sources: Sequence[SignalSource]) -> Iterator[Part]:
    for part in parts:
        for column, source in enumerate(sources, 1):
            part[column] = source.to_si(part[column])
        yield part
