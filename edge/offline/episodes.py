"""Follows the findings over time, and gives each stretch of a fault its start and its end."""

from collections.abc import Iterator

import msgspec

from edge.config.detection import Tolerances
from edge.findings import WORST_FIRST, AnyFinding, Finding, Findings
from edge.outputs.episodes import CAUSES, FaultEpisode
from firmware_io.recordings import Calendar

_IMBALANCE = "rotor_imbalance"
_QUIET = 1 / 3  # of its threshold: a test below this shows nothing yet
_RESIZED = 2.0  # a fault that grows or shrinks by this factor is another one
_LAG_S = 3600.0  # of data, for which a finding may outlast the change that ended it
_BLIND_S = 600.0  # of data, before which a test may not show even a large fault
_LEAD_S = 300.0  # an echo may seem to begin this long before its cause
_GAPS_KEPT = 8
_MOST_STRETCHES = 200  # of one kind; beyond it the two that are closest are joined


class _Moment(msgspec.Struct, frozen=True):
    elapsed_s: float = 0.0
    judged_s: float = 0.0  # of steady production up to then


class _Stretch(msgspec.Struct):
    start_s: float
    clearest: AnyFinding
    latest: AnyFinding
    seen: _Moment  # when it last showed
    found_s: float  # when it first did
    end_s: float | None = None


class _Kind(msgspec.Struct):
    stretches: list[_Stretch] = []
    quiet: _Moment = _Moment()  # when its test last showed nothing

    @property
    def open(self) -> _Stretch | None:
        return self.stretches[-1] if self.stretches and self.stretches[-1].end_s is None else None


class EpisodeLog(msgspec.Struct):
    """A fault lasts until the data shows that it has gone: a calm or a dead sensor does not."""

    kinds: dict[str, _Kind] = {}
    change: _Moment | None = None  # the rotor's latest; `judged_s` is of when it was noticed
    change_told_s: float | None = None  # as the monitor dates it
    gaps: list[tuple[float, float]] = []  # the latest

    def note(
        self,
        findings: Findings,
        elapsed_s: float,
        judged_s: float,
        rotor_changed_s: float | None,
        tolerances: Tolerances,
    ) -> None:
        now = _Moment(elapsed_s, judged_s)
        if rotor_changed_s and rotor_changed_s != self.change_told_s:
            self._take_change(rotor_changed_s, now)
        for finding in findings.all():
            kind = self.kinds.setdefault(finding.kind, _Kind())
            if finding.state == "fault":
                self._continue(kind, finding, now, tolerances)
                continue
            if (stretch := kind.open) and self._is_over(stretch, finding, tolerances):
                stretch.end_s = self._changed_s(stretch) or stretch.seen.elapsed_s
            if _strength(finding, 0.0 if finding.state == "ok" else 1.0) < _QUIET:
                kind.quiet = now
        for cause in (findings.pitch_system, findings.load_sensor):
            if cause.state == "fault" and (stretch := self.kinds[cause.kind].open):
                self.withdraw(findings, stretch.start_s)

    def skip(self, from_s: float, to_s: float) -> None:
        """A gap in the data."""
        self.gaps = [*self.gaps[1 - _GAPS_KEPT :], (from_s, to_s)]

    def withdraw(self, findings: Findings, since_s: float) -> None:
        """Faults that came at this time and are now in doubt were only echoes of another cause."""
        for finding in findings.all():
            kind = self.kinds.get(finding.kind, _Kind())
            if finding.state == "unknown" and kind.open and kind.open.start_s >= since_s - _LEAD_S:
                kind.stretches.pop()

    def episodes(self, calendar: Calendar, tolerances: Tolerances) -> tuple[FaultEpisode, ...]:
        return tuple(sorted(self._episodes(calendar, tolerances), key=lambda each: each.start_s))

    def _episodes(self, calendar: Calendar, tolerances: Tolerances) -> Iterator[FaultEpisode]:
        for stretch in (each for kind in self.kinds.values() for each in kind.stretches):
            finding = stretch.latest if stretch.end_s is None else stretch.clearest
            size, start_s = finding.size(tolerances), round(stretch.start_s, 1)
            end_s = stretch.end_s and round(stretch.end_s, 1)
            yield FaultEpisode(
                kind=finding.kind,
                level=finding.level,
                blade=getattr(finding, "blade", None),
                size=size and size.value,
                size_unit=size and size.unit,
                tolerance=size and size.tolerance,
                start_s=start_s,
                end_s=end_s,
                start_time=calendar.time_after(start_s),
                end_time=None if end_s is None else calendar.time_after(end_s),
                finding=finding,
            )

    def _take_change(self, told_s: float, now: _Moment) -> None:
        changed_s = self._past_gap(told_s, now.elapsed_s)
        self.change, self.change_told_s = _Moment(changed_s, now.judged_s), told_s
        # What first showed after a change came with it, though the change took longer to tell.
        for name in self.kinds.keys() & {_IMBALANCE, *CAUSES}:
            stretch = self.kinds[name].open
            if stretch and stretch.start_s < changed_s <= stretch.found_s:
                stretch.start_s = changed_s

    def _past_gap(self, onset_s: float, found_s: float) -> float:
        """An onset is a few minutes off, and far more likely in a long gap than just before it."""
        for from_s, to_s in self.gaps:
            if max(from_s - _BLIND_S, 0) < onset_s < to_s <= found_s:
                return to_s
        return onset_s

    def _continue(self, kind: _Kind, found: Finding, now: _Moment, limits: Tolerances) -> None:
        last = kind.stretches[-1] if kind.stretches else None
        if last and last.end_s is None:
            start_s = self._succession_s(last, found, now, limits)
            last.end_s = start_s
        else:
            start_s = self._start_s(kind, found, now)
            if last and last.end_s and start_s <= last.end_s + 1:
                is_back = not _differ(last.clearest, found, limits)
                start_s, last.end_s = (None, None) if is_back else (last.end_s, last.end_s)
        if start_s is not None:
            kind.stretches.append(_Stretch(start_s, found, found, now, _found_s(found, now)))
            _keep_bounded(kind.stretches)
        stretch = kind.stretches[-1]
        stretch.latest, stretch.seen = found, now
        stretch.clearest = max(stretch.clearest, found, key=_clarity)

    def _start_s(self, kind: _Kind, found: Finding, now: _Moment) -> float:
        """Of a fault that the last look did not show."""
        if found.onset_s is not None:
            return self._past_gap(max(found.onset_s, 0.0), _found_s(found, now))
        ended_s = (kind.stretches[-1].end_s or 0.0) if kind.stretches else 0.0
        imbalance = self.kinds[_IMBALANCE].open if found.kind in CAUSES else None
        if imbalance and not any(self.kinds.get(cause, _Kind()).open for cause in CAUSES):
            return max(imbalance.start_s, ended_s)  # it took until now to tell the cause
        if self.change and found.kind in (_IMBALANCE, *CAUSES):
            since = self.change
        else:
            since = kind.stretches[-1].seen if kind.stretches else _Moment()
        # Evidence takes time to gather. Only a quiet spell much longer than that clears its time.
        quiet_s = kind.quiet.judged_s - since.judged_s - _BLIND_S
        was_absent = quiet_s > 3 * (now.judged_s - kind.quiet.judged_s)
        found_s = _found_s(found, now)
        start_s = self._past_gap(kind.quiet.elapsed_s, found_s) if was_absent else since.elapsed_s
        return min(max(start_s, ended_s), found_s)

    def _succession_s(
        self, stretch: _Stretch, found: Finding, now: _Moment, tolerances: Tolerances
    ) -> float | None:
        """When another fault of the same kind took this one's place, if one has."""
        before, seen_s = stretch.clearest, stretch.seen.elapsed_s
        if not _differ(before, found, tolerances):
            return None
        if changed_s := self._changed_s(stretch):
            return changed_s
        if found.first_detected_s != stretch.latest.first_detected_s:
            return max(found.onset_s or found.first_detected_s or 0.0, seen_s)
        has_faded = (before.level, found.level) == ("alarm", "note")
        return seen_s if has_faded and _ratio(before, found, tolerances) < 1 / _RESIZED else None

    def _changed_s(self, stretch: _Stretch) -> float | None:
        """A change of the rotor late in this stretch."""
        change = self.change
        if change is None or stretch.clearest.kind not in (_IMBALANCE, *CAUSES):
            return None
        is_late = stretch.seen.judged_s - change.judged_s < _LAG_S
        return change.elapsed_s if is_late and change.elapsed_s > stretch.start_s + 1 else None

    def _is_over(self, stretch: _Stretch, found: Finding, tolerances: Tolerances) -> bool:
        if found.state == "ok":
            return True
        if _strength(found, 1.0) > 0.5:
            return False
        if found.kind == _IMBALANCE and self._changed_s(stretch):
            return True
        before, size = stretch.clearest.size(tolerances), found.size(tolerances)
        if before and size and before.unit == size.unit:
            return size.value + size.uncertainty < before.value
        return False


def _found_s(finding: Finding, now: _Moment) -> float:
    return now.elapsed_s if finding.first_detected_s is None else finding.first_detected_s


def _strength(finding: Finding, otherwise: float) -> float:
    if finding.statistic is None or not finding.threshold:
        return otherwise
    return finding.statistic / finding.threshold


def _clarity(finding: Finding) -> tuple[bool, bool, float]:
    is_alarm = finding.severity == WORST_FIRST[0]
    return is_alarm, finding.level is not None, _strength(finding, 0.0)


def _ratio(before: Finding, after: Finding, tolerances: Tolerances) -> float:
    """Of their sizes, as near to 1 as their uncertainties allow."""
    old, new = before.size(tolerances), after.size(tolerances)
    if not (old and new and old.unit == new.unit and old.value):
        return 1.0
    reach = min(old.uncertainty / old.value, 0.25) * old.value + new.uncertainty / 2
    return min(max(old.value, new.value - reach), new.value + reach) / old.value


def _differ(before: Finding, after: Finding, tolerances: Tolerances) -> bool:
    for key in ("blade", "component", "fault"):
        old, new = getattr(before, key, None), getattr(after, key, None)
        if old and new and old != new:
            return True
    return not 1 / _RESIZED < _ratio(before, after, tolerances) < _RESIZED


def _keep_bounded(stretches: list[_Stretch]) -> None:
    if len(stretches) > _MOST_STRETCHES:
        ends_s = [stretch.end_s or 0.0 for stretch in stretches]
        at = min(range(1, len(stretches) - 1), key=lambda i: stretches[i].start_s - ends_s[i - 1])
        first, second = stretches[at - 1], stretches.pop(at)
        first.end_s = second.end_s
        first.clearest = max(first.clearest, second.clearest, key=_clarity)
