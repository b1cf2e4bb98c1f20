"""What the pipeline has learned, carried from one run of the service to the next."""

import logging

import msgspec

from edge.calibration import Calibration
from edge.config import Config
from edge.pipeline import Pipeline
from edge.service.store import fingerprints
from edge.service.store.history import History
from edge.service.store.records import SavedState
from firmware_io.errors import InputError

log = logging.getLogger(__name__)


class Knowledge:
    """Saved state is used only with the very config and calibration that it was made with.

    A calibration that live probes taught outlasts more: anything but a change in the meaning of
    the signals, a new calibration file, or `void`.
    """

    def __init__(self, config: Config, given: Calibration, history: History) -> None:
        self._config, self._given, self._history = config, given, history
        self.calibration = given
        self._shape = fingerprints.of_pipeline(config)
        self._fingerprint = fingerprints.digest(self._shape, given)
        self._basis = fingerprints.digest(fingerprints.of_signals(config), given)

    def recall(self, *, trust_state: bool = True) -> tuple[Pipeline, str]:
        """The pipeline, and how it began."""
        records = self._history.records
        saved = records.saved_state()
        if saved is None:
            how = "afresh"
        elif not trust_state:
            how = "afresh, after repeated crashes"
        elif saved.fingerprint != self._fingerprint:
            how = "afresh, as the config, the calibration or the release has changed"
        else:
            try:
                pipeline = self._build(saved.calibration)
                pipeline.restore(saved.memory)
            except InputError as error:
                how = f"afresh: {error}"
            else:
                self._history.evidence_from_s = saved.evidence_from_s
                return pipeline, "from its saved state"
        if learned := records.learned_calibration(self._basis):
            try:
                return self._build(learned), f"{how}, with the calibration that it had learned"
            except InputError as error:
                log.warning("the learned calibration is not used: %s", error)
        return self._build(self._given), how

    def save(self, pipeline: Pipeline, *, routine: bool = False) -> None:
        """A routine save adds no calibration: it is the steps of a trim that teach."""
        records = self._history.records
        if not routine and (learned := pipeline.learned_calibration()):
            sections = self.calibration.sections | learned.sections
            records.add_calibration(
                self._basis, msgspec.structs.replace(learned, sections=sections)
            )
        memory, from_s = pipeline.save(), self._history.evidence_from_s
        records.save_state(SavedState(self._fingerprint, self.calibration, from_s, memory))
        self._history.checkpoint(self._shape, self.calibration, memory)

    def void(self, pipeline: Pipeline) -> Pipeline:
        """The pipeline to go on with. The calibration file, which is of the type, stays."""
        self._history.forget()
        if self.calibration != self._given:
            return self._build(self._given)
        pipeline.void()
        return pipeline

    def _build(self, calibration: Calibration) -> Pipeline:
        pipeline = Pipeline(self._config, calibration)
        self.calibration = calibration
        return pipeline
