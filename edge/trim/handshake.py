"""The handshake: intent on record, one write, and reading until the trail agrees with the PLC."""

import math
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from edge.trim.audit import AuditEntry, Outcome, offsets_text
from edge.trim.gate import ZERO, Request
from edge.trim.ledger import Ledger
from firmware_io.commands import Command, LinkError, Offsets, PlcLink, PlcState, same_offsets
from firmware_io.handshake import is_newer, next_sequence

PATIENCE_S = 3.0  # for a write to show in the PLC's state
LONGEST_OPEN_S = 3600.0  # an overdue command gets its outcome then, if none has overtaken it
_UNSEEN = "the PLC's state does not show it"

_Shown = tuple[AuditEntry, Outcome, str]


class CommandSender:
    """Never repeats a write. Its callers see offsets that are positive towards feather.

    `on_news` gets each outcome, each overdue command and each change that was not ours.
    """

    def __init__(
        self,
        link: PlcLink,
        pitch_sign: float,
        ledger: Ledger,
        on_news: Callable[[AuditEntry], None],
        *,
        may_write: bool,
    ) -> None:
        self._link, self._sign, self._ledger, self._on_news = link, pitch_sign, ledger, on_news
        self._may_write = may_write
        self.plc: PlcState | None = None  # None unless the last read worked
        self.problem = "it has not been read yet"
        self.read_s = -math.inf
        self.in_flight: AuditEntry | None = None  # sent, and neither settled nor overdue
        self._sent_s: dict[int, float] = {}  # of this run's open intents
        self._seen: PlcState | None = None

    def read(self, now_s: float) -> None:
        try:
            raw = self._link.read()
        except LinkError as error:
            self.plc, self.problem = None, str(error)
            return
        self.read_s = now_s
        self.plc = plc = replace(
            raw,
            committed_deg=self._signed(raw.committed_deg),
            applied_deg=self._signed(raw.applied_deg),
            trial_deg=raw.trial_deg and self._signed(raw.trial_deg),
        )
        before = self._seen or self._ledger.plc
        if before is None and not (self._ledger.open or self._meet(plc)):
            return
        self._seen = plc
        latest = self._latest(plc, before or plc)
        shown = [each for each in (self._hidden(plc, before or plc, latest), latest) if each]
        if before is not None:
            self._reconcile(plc, before, shown)
        for each in shown:
            self._settle(*each)
        self._close_lost(plc, now_s, overtaken_by=shown[-1][0] if shown else None)

    def send(
        self,
        now_s: float,
        request: Request,
        actor: str,
        reason: str,
        still_fresh: Callable[[], bool] = lambda: True,
    ) -> None:
        """Needs a state just read. Only a retreat goes ahead when the trail cannot keep it."""
        assert self.plc is not None
        sequence = next_sequence(self._ledger.sequence, self.plc.sequence)
        self._sent_s[sequence] = now_s
        self.in_flight = intent = AuditEntry(
            event="intent",
            actor=actor,
            reason=reason,
            kind=request.kind,
            offsets_deg=request.offsets_deg,
            sequence=sequence,
            plc=self.plc,
            step=request.number or None,
        )
        recorded = self._ledger.record(intent)
        if request.kind != "revert" and not recorded:
            self._settle(intent, "withheld", "its intent could not be stored")
        elif request.kind != "revert" and not still_fresh():
            self._settle(intent, "withheld", "the data went stale while its intent was stored")
        else:
            try:
                self._link.write(Command(request.kind, self._signed(request.offsets_deg), sequence))
            except LinkError as error:  # it may have been applied all the same
                self.problem = str(error)
            self.read(now_s)

    def beat(self) -> None:
        try:
            self._link.beat()
        except LinkError as error:  # the PLC's timer decides what a missed beat means
            self.problem = str(error)

    def close(self) -> None:
        """The next start corrects these, if the PLC shows one after all."""
        for intent in list(self._ledger.open.values()):
            if intent.sequence in self._sent_s:
                self._settle(intent, "unconfirmed", _UNSEEN)

    def _meet(self, plc: PlcState) -> bool:
        """A trail that has never seen this PLC. False if it is too early to say what that means."""
        if not self._may_write or self._ledger.trail.problem is not None:
            return False
        if plc.sequence or plc.trial_deg or plc.cleared or any(plc.committed_deg):
            self._ledger.halt("the store is new, but the PLC shows earlier commands")
            # A lost store may have shown step numbers too, so these begin far above them.
            reason = f"sequence {plc.sequence}, committed {offsets_text(plc.committed_deg)}"
            self._tell(f"the PLC starts with {reason}", step=1000 * (plc.sequence % 100 + 1))
        return True

    def _latest(self, plc: PlcState, before: PlcState) -> _Shown | None:
        """The command of ours whose number the PLC shows."""
        intent = self._ledger.open.get(plc.sequence)
        if intent is None and plc.sequence != before.sequence:
            intent = self._ledger.unconfirmed.get(plc.sequence)
        if intent is None:
            return None
        if plc.refusal is not None:
            return intent, "refused", plc.refusal
        if same_offsets(intent.offsets_deg, plc.trial_deg or plc.committed_deg):
            is_late = intent is not self.in_flight and intent.sequence in self._sent_s
            return intent, "applied", "it arrived late" * (is_late or intent.event != "intent")
        if (intent.kind == "trial" and plc.trial_deg is None) or plc.cleared:
            return intent, "applied", "it had ended by the time it was read back"
        return intent, "mismatch", "the PLC took it, but shows other offsets"

    def _hidden(self, plc: PlcState, before: PlcState, latest: _Shown | None) -> _Shown | None:
        """One that changed the committed offsets, though a restart or a later command hid it."""
        if same_offsets(plc.committed_deg, before.committed_deg) or _was_wiped(plc, before):
            return None
        if latest and _is_lasting(latest):
            return None
        for intent in reversed([*self._ledger.unconfirmed.values(), *self._ledger.open.values()]):
            may_be_it = intent.kind != "trial" and not (latest and intent is latest[0])
            if may_be_it and same_offsets(intent.offsets_deg, plc.committed_deg):
                return intent, "applied", "the PLC's committed offsets show it"
        return None

    def _reconcile(self, plc: PlcState, before: PlcState, shown: Sequence[_Shown]) -> None:
        """Notes what has changed at the PLC that no command of ours explains."""
        lasting = [each[0].offsets_deg for each in shown if _is_lasting(each)]
        expected = lasting[-1] if lasting else before.committed_deg
        if plc.cleared and not before.cleared:
            what = "a crew cleared the offsets at the PLC"
        elif same_offsets(plc.committed_deg, expected):
            if plc.sequence not in (before.sequence, *(each[0].sequence for each in shown)):
                self._tell(f"the PLC's sequence went to {plc.sequence}, not by us")
            return
        else:
            what = (
                "the PLC lost its committed offsets"
                if plc.memory_lost
                else "the PLC's committed offsets changed, not by us"
            )
        old, new = offsets_text(expected or ZERO), offsets_text(plc.committed_deg)
        self._ledger.halt(what)  # first: the next entry makes the new state the known one
        self._tell(f"{what}: from {old} to {new}")

    def _close_lost(self, plc: PlcState, now_s: float, overtaken_by: AuditEntry | None) -> None:
        """An outcome is final, so it waits for as long as the frame could still be applied."""
        for sequence, intent in list(self._ledger.open.items()):
            waited_s = now_s - self._sent_s.get(sequence, -math.inf)
            is_older = overtaken_by is not None and overtaken_by.sequence == self._ledger.sequence
            if is_older or not is_newer(sequence, plc.sequence):
                self._settle(intent, "unconfirmed", "a later command overtook it")
            elif waited_s >= LONGEST_OPEN_S:
                self._settle(intent, "unconfirmed", _UNSEEN)
            elif waited_s >= PATIENCE_S and intent is self.in_flight:
                self.in_flight = None
                self._report(replace(intent, event="overdue", reason=f"{_UNSEEN} yet", plc=plc))

    def _settle(self, intent: AuditEntry, event: Outcome, reason: str) -> None:
        if intent is self.in_flight:
            self.in_flight = None
        self._sent_s.pop(intent.sequence or 0, None)
        self._report(replace(intent, event=event, reason=reason, plc=self.plc))

    def _tell(self, reason: str, step: int | None = None) -> None:
        self._report(AuditEntry(event="unexpected", reason=reason, plc=self.plc, step=step))

    def _report(self, entry: AuditEntry) -> None:
        self._ledger.record(entry)
        self._on_news(entry)

    def _signed(self, offsets: Offsets) -> Offsets:
        one, two, three = (self._sign * offset + 0.0 for offset in offsets)  # + 0.0: no -0.0
        return (one, two, three)


def _is_lasting(shown: _Shown) -> bool:
    return shown[1] == "applied" and shown[0].kind != "trial"


def _was_wiped(plc: PlcState, before: PlcState) -> bool:
    return plc.cleared > before.cleared or plc.memory_lost > before.memory_lost
