"""Weighs what the checks say, and keeps the spells for which signals are set aside."""

import math
from collections.abc import Container, Iterator

import msgspec
from msgspec.structs import replace

from edge.bad_signals import STANDING_STILL, BadSignal
from edge.preprocessing.signal_checks.symptoms import Symptom

_KEPT = 6  # past spells of each signal
_IN_A_ROW = 1.6  # stretches between two symptoms, at most
_SAME_TROUBLE_S = 120.0  # spells this close are told as one


class Spell(msgspec.Struct):
    """The samples from `from_s` until `until_s` are set aside.

    Those before `from_s` may be in doubt too, but the monitors already have them.
    """

    check: str
    bad: BadSignal
    from_s: float
    until_s: float = math.inf
    offset_rad: float = 0.0  # of a pitch from the other two, when it was last believed


class _Tally(msgspec.Struct):
    good_s: float  # the signal is known to have been good until then
    against: int = 0  # verdicts in a row that would change its standing
    patience: int = 1
    first_good_s: float = 0.0  # when the first of these verdicts ended
    latest_s: float = 0.0  # and the latest


class Ledger(msgspec.Struct):
    spells: list[Spell] = []  # open ones, and those whose samples are still to be passed on
    tallies: dict[str, _Tally] = {}  # by check and signal
    past: list[BadSignal] = []

    def open_spell(self, check: str, signal: str) -> Spell | None:
        for spell in self.spells:
            if spell.until_s == math.inf and (spell.check, spell.bad.signal) == (check, signal):
                return spell
        return None

    def weigh(
        self,
        check: str,
        signal: str,
        symptom: Symptom | None,
        seen: tuple[float, float],
        reach_s: float,
    ) -> bool:
        """True if the verdict goes against the signal's standing.

        `seen` is the stretch that was judged. Trouble may have begun in the last good one.
        """
        start_s, end_s = seen
        key = f"{check} {signal}"
        tally = self.tallies.get(key) or self.tallies.setdefault(key, _Tally(0.0))
        spell = self.open_spell(check, signal) if self.spells else None
        if (symptom is None) == (spell is None):
            tally.against = 0
            if symptom is None:
                tally.good_s = start_s
            elif spell and symptom.kind in STANDING_STILL and spell.bad.kind not in STANDING_STILL:
                # Its first window was only partly spoiled.
                words = {"kind": symptom.kind, "reason": symptom.reason, "advice": symptom.advice}
                spell.bad = replace(spell.bad, **words)
            return False
        if symptom and start_s - tally.latest_s > _IN_A_ROW * (end_s - start_s):
            tally.against = 0  # or chance would add up, where a check can seldom tell
        tally.against, tally.latest_s = tally.against + 1, end_s
        if tally.against == 1:
            tally.first_good_s = end_s
        if symptom and tally.against >= symptom.patience:
            tally.against, tally.patience = 0, min(symptom.patience, 2)
            self.begin(check, signal, symptom, tally.good_s, end_s, reach_s)
        elif spell and tally.against >= tally.patience:
            tally.against, tally.good_s = 0, tally.first_good_s
            self.end(spell, tally.first_good_s, end_s, reach_s)
        return True

    def vouch(self, checks: Container[str], until_s: float) -> None:
        """Nothing that these checks look for has changed since they last ran."""
        for key, tally in self.tallies.items():
            if not tally.against and key.partition(" ")[0] in checks:
                tally.good_s = max(tally.good_s, until_s)

    def begin(
        self,
        check: str,
        signal: str,
        symptom: Symptom,
        start_s: float,
        now_s: float,
        reach_s: float,
    ) -> None:
        """`reach_s` is how far back the samples have not been passed on yet."""
        bad = BadSignal(
            signal=signal,
            kind=symptom.kind,
            start_s=round(start_s, 1),
            found_s=round(now_s, 1),
            reason=symptom.reason,
            advice=symptom.advice,
        )
        self.spells.append(Spell(check, bad, max(start_s, now_s - reach_s)))

    def end(self, spell: Spell, end_s: float, now_s: float, reach_s: float) -> None:
        spell.bad = replace(spell.bad, end_s=round(end_s, 1))
        spell.until_s = max(end_s, now_s - reach_s)

    def changes_s(self) -> Iterator[float]:
        for spell in self.spells:
            yield from (spell.from_s, spell.until_s)

    def advance(self, time_s: float) -> list[Spell]:
        """The spells that hold at this time. Those that are over go to the past."""
        for spell in sorted(self.spells, key=lambda spell: spell.until_s):
            if spell.until_s <= time_s:
                self.past = _with(self.past, spell.bad)
        self.spells = [spell for spell in self.spells if spell.until_s > time_s]
        holding = (spell for spell in self.spells if spell.from_s <= time_s)
        return sorted(holding, key=lambda spell: (spell.bad.found_s, spell.bad.signal))

    def told(self, holding: list[Spell]) -> tuple[BadSignal, ...]:
        told = self.past
        for spell in holding:
            told = _with(told, replace(spell.bad, end_s=None))
        return tuple(sorted(told, key=lambda bad: (bad.start_s, bad.signal)))


def _with(told: list[BadSignal], new: BadSignal) -> list[BadSignal]:
    """A signal's oldest spells are joined into one, so that the list stays short."""
    own = sorted(
        [*(bad for bad in told if bad.signal == new.signal), new], key=lambda bad: bad.start_s
    )
    joined = own[:1]
    for bad in own[1:]:
        ended_s = joined[-1].end_s
        if ended_s is None or bad.start_s < ended_s + _SAME_TROUBLE_S:
            joined[-1] = _joined(joined[-1], bad)
        else:
            joined.append(bad)
    if len(joined) > _KEPT:
        first = _joined(*joined[:2])
        joined[:2] = [replace(first, reason=f"at times {first.reason.removeprefix('at times ')}")]
    return [bad for bad in told if bad.signal != new.signal] + joined


def _joined(first: BadSignal, second: BadSignal) -> BadSignal:
    """In the words of the one that lasts, or else was found first."""
    ends = [first.end_s, second.end_s]
    end_s = None if None in ends else max(first.end_s or 0.0, second.end_s or 0.0)
    telling = min(first, second, key=lambda bad: (bad.end_s is not None, bad.found_s))
    found_s = min(first.found_s, second.found_s)
    return replace(telling, start_s=first.start_s, found_s=found_s, end_s=end_s)
