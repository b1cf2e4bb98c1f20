"""Carries what the pipeline has learned from one run of the service to the next."""

import msgspec

from edge.calibration import Calibration
from edge.config import Config
from edge.memory import Changes, Loss
from edge.pipeline import Pipeline
from edge.service.store import first_release
from edge.service.store.history import History
from edge.service.store.records import SavedState
from edge.service.store.setup import Setup
from edge.trim.audit import AuditEntry
from firmware_io.errors import InputError

_UNCHECKED = (
    "; release 0.1.0 saved it under another config and did not record which, "
    "so it is assumed that the signals mean what they did"
)


class Persistence:
    """All that is not taken up gets an entry in the audit trail.

    What cannot be read also halts the trim: it may have held a fault that kept the gate shut.
    """

    def __init__(self, config: Config, given: Calibration, history: History) -> None:
        self._config, self._given, self._history = config, given, history
        self._records = history.records
        self._setup = Setup.of(config, given)
        self._setup_text = msgspec.json.encode(self._setup).decode()

    def resume(self, *, trust_state: bool = True) -> tuple[Pipeline, str]:
        """The pipeline, and how it began."""
        how = "afresh"
        try:
            saved = self._records.saved_state()
            is_first = saved and first_release.is_digest(saved.setup)
            if saved and is_first and (reason := first_release.unaudited_halt(saved.memory)):
                self._records.halt(reason)
            if saved and trust_state:
                return self._resume(saved)
            if saved:
                how = "afresh, after repeated crashes"
                self._audit(Loss("every stage", "the service crashed twice with it"))
                self._records.halt("the saved state was dropped after repeated crashes")
        except InputError as error:
            self._audit(Loss("every stage", str(error), is_error=True))
        pipeline = Pipeline(self._config, self._given)
        return pipeline, how + self._use_learned(pipeline)

    def save(self, pipeline: Pipeline, *, routine: bool = False) -> None:
        """A routine save adds no calibration: it is the steps of a trim that teach."""
        if not routine and (learned := pipeline.learned_calibration()):
            self._records.add_calibration(self._setup_text, learned)
        memory, from_s = pipeline.save(), self._history.evidence_from_s
        self._records.save_state(SavedState(self._setup_text, pipeline.calibration, from_s, memory))
        self._history.checkpoint(self._setup, pipeline.calibration, memory)

    def _resume(self, saved: SavedState) -> tuple[Pipeline, str]:
        if first_release.is_digest(saved.setup):
            bases = {setup for _, setup in self._records.calibration_setups()}
            changes, is_sure = first_release.changes_since_state(
                saved.setup, saved.calibration, bases, self._config, self._given
            )
        else:
            changes, is_sure = self._changes_since(saved.setup), True
        pipeline = Pipeline(self._config, self._given)
        losses = pipeline.resume(saved.memory, changes)
        lost = [loss.stage for loss in losses]
        how = "from its saved state" + (f", but for {', '.join(lost)}" if lost else "")
        learner = pipeline.probed_monitor
        if learner.name in lost or changes.of(learner.learned_from):
            how += self._use_learned(pipeline)
        else:
            pipeline.use_learned(saved.calibration)
        for loss in losses:
            self._audit(loss)
        self._history.evidence_from_s = saved.evidence_from_s
        return pipeline, how + ("" if is_sure else _UNCHECKED)

    def _use_learned(self, pipeline: Pipeline) -> str:
        """The newest calibration that live probes taught under a setup like today's."""
        for number, setup in self._records.calibration_setups():
            try:
                if first_release.is_digest(setup):
                    holds = setup == first_release.calibration_basis(self._config, self._given)
                else:
                    holds = not self._changes_since(setup).of(pipeline.probed_monitor.learned_from)
                if holds:
                    pipeline.use_learned(self._records.learned_calibration(number))
                    return ", with the calibration that it had learned"
            except InputError as error:
                reason = f"learned calibration {number} cannot be read: {error}"
                self._records.record(AuditEntry(event="unreadable", reason=reason))
        return ""

    def _changes_since(self, text: str) -> Changes:
        try:
            return self._setup.since(msgspec.json.decode(text, type=Setup))
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise InputError(f"the record of its config is damaged: {error}") from error

    def _audit(self, loss: Loss) -> None:
        if not loss.is_error:
            reason = f"the saved state of {loss.stage}: {loss.reason}"
            self._records.record(AuditEntry(event="dropped", reason=reason))
            return
        reason = f"the saved state of {loss.stage} cannot be read: {loss.reason}"
        self._records.set_state_aside()
        self._records.record(AuditEntry(event="unreadable", reason=reason))
