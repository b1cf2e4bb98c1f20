"""The handshake: intent on record, one write, then reading until the outcome is known."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from edge.trim.audit import AuditEntry, Outcome, Trail
from firmware_io.commands import (
    Command,
    CommandKind,
    LinkError,
    Offsets,
    PlcLink,
    PlcState,
    same_offsets,
)

LAST_SEQUENCE = 2**32 - 1
PATIENCE_S = 3.0  # for a write to show in the PLC's state
OUTCOMES = ("applied", "refused", "mismatch", "unconfirmed", "withheld")


class CommandSender:
    """Never repeats a write. Its callers see offsets that are positive towards feather."""

    def __init__(
        self,
        link: PlcLink,
        pitch_sign: float,
        trail: Trail,
        on_outcome: Callable[[AuditEntry], None],
    ) -> None:
        self._link, self._sign, self._trail, self._on_outcome = link, pitch_sign, trail, on_outcome
        self.plc: PlcState | None = None  # None unless the last read worked
        self.problem = "it has not been read yet"
        self.read_s = -math.inf
        last = trail.latest("intent", *OUTCOMES)
        # An intent without an outcome was cut short by a crash. Only reading can settle it.
        self.in_flight = last if last and last.event == "intent" else None
        self._sent_s = -math.inf
        self.sequence = (last.sequence or 0) if last else 0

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
        intent = self.in_flight
        if intent is None:
            return
        if plc.sequence != intent.sequence:
            if now_s - self._sent_s >= PATIENCE_S:
                self._settle("unconfirmed", "the PLC's state does not show it")
        elif plc.refusal is not None:
            self._settle("refused", plc.refusal)
        elif same_offsets(intent.offsets_deg, plc.trial_deg or plc.committed_deg):
            self._settle("applied", "")
        elif intent.kind == "trial" and plc.trial_deg is None:
            self._settle("applied", "it had ended by the time it was read back")
        else:
            self._settle("mismatch", "the PLC took it, but shows other offsets")

    def send(
        self,
        now_s: float,
        kind: CommandKind,
        offsets_deg: Offsets,
        actor: str,
        reason: str,
        still_fresh: Callable[[], bool],
    ) -> None:
        """Needs a state just read. Only a retreat goes ahead when the trail cannot keep it."""
        assert self.plc is not None
        if self.in_flight is not None:
            self._settle("unconfirmed", f"a {kind} overtook it")
        # Ours count on through a PLC's restart, so a frame that comes late is known to be old.
        highest = self.plc.sequence if self.sequence >= LAST_SEQUENCE else self.sequence
        self.sequence = min(max(highest, self.plc.sequence) + 1, LAST_SEQUENCE)
        self._sent_s = now_s
        self.in_flight = AuditEntry(
            event="intent",
            actor=actor,
            reason=reason,
            kind=kind,
            offsets_deg=offsets_deg,
            sequence=self.sequence,
            plc=self.plc,
        )
        recorded = self._trail.record(self.in_flight)
        if kind != "revert" and not recorded:
            self._settle("withheld", "its intent could not be stored")
        elif kind != "revert" and not still_fresh():
            self._settle("withheld", "the data went stale while its intent was being stored")
        else:
            try:
                self._link.write(Command(kind, self._signed(offsets_deg), self.sequence))
            except LinkError as error:  # it may have been applied all the same
                self.problem = str(error)
            self.read(now_s)

    def beat(self) -> None:
        try:
            self._link.beat()
        except LinkError as error:  # the PLC's timer decides what a missed beat means
            self.problem = str(error)

    def _settle(self, event: Outcome, reason: str) -> None:
        assert self.in_flight is not None
        outcome = replace(self.in_flight, event=event, reason=reason, plc=self.plc)
        self.in_flight = None
        self._trail.record(outcome)
        self._on_outcome(outcome)

    def _signed(self, offsets: Offsets) -> Offsets:
        one, two, three = (self._sign * offset + 0.0 for offset in offsets)  # + 0.0: no -0.0
        return (one, two, three)
