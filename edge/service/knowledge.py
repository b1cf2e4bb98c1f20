"""What the pipeline has learned, carried from one run of the service to the next."""

import hashlib
import logging
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from edge.calibration import Calibration
from edge.config import Config
from edge.pipeline import Pipeline
from edge.store.history import History
from edge.store.records import SavedState, to_json
from firmware_io.errors import InputError

# Changing these tables leaves what was learned as valid as it was.
_NOT_LEARNED_FROM = ("service", "store", "scada", "web", "limits", "plc", "signals", "recording")
# Of a device, only these keys say what its numbers mean.
_MEANING = ("signals", "bursts", "byte_order", "address_base", "delay_s", "rate_hz")
log = logging.getLogger(__name__)


class Knowledge:
    """Saved state is used only with the very config and calibration that it was made with.

    A calibration that live probes taught outlasts more: anything but a change in the meaning of
    the signals, a new calibration file, or `void`.
    """

    def __init__(self, config: Config, given: Calibration, history: History) -> None:
        self._config, self._given, self._history = config, given, history
        self.calibration = given
        tables = msgspec.structs.asdict(config)
        tables["devices"] = [
            [getattr(device, key) for key in _MEANING] for device in config.devices
        ]
        self._basis = _digest(given, config.conventions, config.azimuth, tables["devices"])
        self._fingerprint = _digest(
            version("rotorwatch"),
            given,
            {name: table for name, table in tables.items() if name not in _NOT_LEARNED_FROM},
        )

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

    def save(self, pipeline: Pipeline) -> None:
        records = self._history.records
        if learned := pipeline.learned_calibration():
            sections = self.calibration.sections | learned.sections
            records.add_calibration(
                self._basis, msgspec.structs.replace(learned, sections=sections)
            )
        from_s = self._history.evidence_from_s
        records.save_state(SavedState(self._fingerprint, self.calibration, from_s, pipeline.save()))

    def void(self, pipeline: Pipeline) -> Pipeline:
        """The pipeline to go on with. The calibration file, which is of the type, stays."""
        self._history.ring.flush()
        self._history.evidence_from_s = self._history.ring.end_s
        if self.calibration != self._given:
            return self._build(self._given)
        pipeline.void()
        return pipeline

    def replay_files(self) -> dict[str, bytes]:
        return {"calibration.json": to_json(self.calibration)}

    def _build(self, calibration: Calibration) -> Pipeline:
        pipeline = Pipeline(self._config, calibration)
        self.calibration = calibration
        return pipeline


def _digest(*parts: Any) -> str:
    encoded = msgspec.json.encode(parts, enc_hook=_content, order="deterministic")
    return hashlib.sha256(encoded).hexdigest()


def _content(value: Any) -> str:
    """A file that the config names counts by what is in it, wherever it lies."""
    if isinstance(value, Path) and value.is_file():
        return hashlib.sha256(value.read_bytes()).hexdigest()
    return ""
