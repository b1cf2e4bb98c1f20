"""Rotor imbalance, and its two causes: pitch misalignment and mass."""

import math
from collections.abc import Collection, Mapping, Sequence

import msgspec

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config
from edge.monitors.base import Monitor
from edge.monitors.finding import Finding
from edge.monitors.imbalance import wording
from edge.monitors.imbalance.amplitude import AmplitudeMonitor
from edge.monitors.imbalance.batches import Batch, Batcher
from edge.monitors.imbalance.channels import BY_NAME, FLAP, SIGNALS, SPEED
from edge.monitors.imbalance.detector import TESTED
from edge.monitors.imbalance.estimator import Estimator, ImbalanceEstimate, Survey
from edge.monitors.imbalance.evidence import RotorEvidence
from edge.monitors.imbalance.finding import MassImbalance, PitchMisalignment, RotorImbalance
from edge.monitors.imbalance.pool import is_probed
from edge.monitors.imbalance.stored import StoredSurveys
from edge.monitors.imbalance.surveying import survey
from edge.monitors.imbalance.view import ImbalanceView
from edge.operating_state import OperatingState
from firmware_io.block import Block
from firmware_io.signals import per_blade

# It sizes the causes again once the evidence has grown by an eighth, or by this many batches.
_MOST_UNSIZED = 32
_LOWEST_PITCH_DEG = -6.0  # no pitch-to-feather turbine produces below this
_CALIBRATE = "Run `rotorwatch calibrate` with a probe, or let the service make one."
_UNEXPLAINED = (
    "no steady pitch error or mass explains the 1P in all the signals",
    "Check the sensors' axes and signs and [conventions], that the calibration is for this turbine "
    "type, and that the rotor did not change between the recordings.",
)


class Memory(msgspec.Struct):
    batcher: Batcher = msgspec.field(default_factory=Batcher)
    evidence: RotorEvidence = msgspec.field(default_factory=RotorEvidence)
    estimate: ImbalanceEstimate | None = None
    unsized: int = 0
    can_place: bool = True
    has_turned: bool = False
    has_azimuth: bool = False
    without: tuple[str, ...] = ()
    tested: RotorImbalance = RotorImbalance()
    pitch: PitchMisalignment = PitchMisalignment()
    mass: MassImbalance = MassImbalance()


class ImbalanceMonitor(Monitor):
    name = "imbalance"
    learns = "the response to pitch and mass"
    needs = SIGNALS

    def __init__(self, config: Config, calibration: Calibration) -> None:
        super().__init__(config, calibration)
        stored = calibration.section(self.name, StoredSurveys)
        self._surveys = stored.cells() if stored else []
        self._estimator: tuple[object, Estimator] | None = None
        self.memory: Memory = Memory()
        self.fresh: list[Batch] = []  # the batches that ended in the last block

    def update(self, block: Block, state: OperatingState) -> Sequence[Finding]:
        memory, self.fresh = self.memory, []
        if len(state.revolutions):
            memory.has_turned, memory.can_place = True, state.azimuth_is_absolute
            memory.has_azimuth = "azimuth" in block.signals
            self.fresh = list(memory.batcher.take(state.revolutions, state.suspects, self.config))
        for batch in self.fresh:
            self._take(batch, state.suspects)
        return self._findings()

    def finish(self) -> Sequence[Finding]:
        for batch in self.memory.batcher.flush():
            self._take(batch, {})
        if self.memory.evidence.recent:
            self._conclude()
        return self._findings()

    @classmethod
    def learn(cls, config: Config, runs: Sequence[CalibrationRun]) -> StoredSurveys | None:
        cells = survey(config, runs)
        return StoredSurveys.of([cells]) if cells else None

    @property
    def estimator(self) -> Estimator:
        runs = self.memory.evidence.probe_surveys
        if self._estimator is None or self._estimator[0] is not runs:
            self._estimator = runs, Estimator(self.config, [*self._surveys, *runs])
        return self._estimator[1]

    @property
    def pitch_is_reversed(self) -> bool:
        cells = self.memory.evidence.pool.cells
        return any(cell.conditions.pitch_deg < _LOWEST_PITCH_DEG for cell in cells)

    def view(self) -> ImbalanceView:
        memory, evidence = self.memory, self.memory.evidence
        return ImbalanceView(
            estimate=memory.estimate,
            estimator=self.estimator,
            without=memory.without,
            cells=tuple(evidence.pool.cells),
            fresh=tuple(self.fresh),
            current=tuple(evidence.current),
            batches_at_setting=evidence.at_setting,
            rotor_changes=evidence.changes,
            pitch_is_reversed=self.pitch_is_reversed,
        )

    def learned(self) -> StoredSurveys | None:
        """The calibration that it was given and all that probes have added, if they have."""
        evidence = self.memory.evidence
        own: list[Survey] = [*evidence.probe_surveys]
        if is_probed(evidence.pool.cells):
            own.append(evidence.pool.cells)
        return StoredSurveys.of([*self._surveys, *own]) if own else None

    def forget_trials(self, trim: complex) -> None:
        """Keep only the evidence from this pitch setting."""
        self.memory.evidence.drop_other_settings(trim)

    def _take(self, batch: Batch, suspects: Mapping[str, float]) -> None:
        memory, evidence = self.memory, self.memory.evidence
        was_faulty, changes = memory.tested.state == "fault", evidence.changes
        evidence.add(batch, memory.can_place, was_faulty, self.config.detection)
        distrusted = {name for name, since_s in suspects.items() if since_s <= batch.end_s}
        memory.without = self._unusable(batch.channels, distrusted)
        memory.unsized += 1
        due = memory.unsized >= min(evidence.at_setting / 8, _MOST_UNSIZED)
        due |= len(evidence.recent) > 1 and batch.dead != evidence.recent[-2].dead
        if due or evidence.changes != changes or evidence.reading.tripped > was_faulty:
            self._conclude()

    def _unusable(self, channels: Sequence[str], distrusted: Collection[str]) -> tuple[str, ...]:
        """Gauges size an imbalance that the fixed frame shows; alone they could be lying."""
        others = any(BY_NAME[name].variation for name in channels if name not in (FLAP, SPEED))
        confirmed = self.memory.evidence.reading.tripped or not others
        honest = not any(name in distrusted for name in per_blade("flap_moment"))
        return () if confirmed and honest else (FLAP,)

    def _conclude(self) -> None:
        memory, evidence = self.memory, self.memory.evidence
        memory.unsized = 0
        if any(name in TESTED for batch in evidence.recent[-3:] for name in batch.channels):
            memory.tested = wording.presence(memory.tested, evidence, memory.can_place)
        else:
            memory.tested = RotorImbalance(
                reason="needs a vibration or load signal from the nacelle or the shaft",
                advice="Add a nacelle accelerometer, the shaft moments or a gearbox sensor.",
            )
        latest = evidence.recent[-1]
        memory.tested = wording.with_dead_sensors(memory.tested, latest)
        if latest.dead and not set(latest.channels) & set(TESTED):
            memory.estimate = None
            self._leave_unsized(memory.tested.reason, memory.tested.advice)
            return
        solution = None
        if not self.pitch_is_reversed:
            solution = self.estimator.solve(evidence.pool.cells, memory.without)
        memory.estimate = solution.estimate(evidence.trim) if solution else None
        if memory.estimate is None:
            self._leave_unsized(*self._why_unsized())
        elif not memory.estimate.is_consistent:
            self._leave_unsized(*_UNEXPLAINED)
        else:
            memory.pitch = wording.pitch(memory.pitch, memory.estimate, evidence, self.config)
            memory.mass = wording.mass(memory.mass, memory.estimate, evidence, self.config)

    def _leave_unsized(self, reason: str, advice: str | None) -> None:
        self.memory.pitch = PitchMisalignment(reason=reason, advice=advice)
        self.memory.mass = MassImbalance(reason=reason, advice=advice)

    def _why_unsized(self) -> tuple[str, str]:
        cells = self.memory.evidence.pool.cells
        if not self.memory.can_place and self.memory.has_azimuth:
            return (
                "the azimuth signal does not rise through whole turns with the rotor",
                "If it falls, set conventions.azimuth_direction. Else check its unit, and that it "
                "is the rotor's angle and not the nacelle's.",
            )
        if not self.memory.can_place:
            return (
                "there is no azimuth signal, and speed alone cannot name a blade",
                "Add the rotor's azimuth, or a once-per-revolution pulse.",
            )
        if all(math.isnan(cell.conditions.pitch_deg) for cell in cells):
            return "needs a pitch signal, to know the operating point", "Add the pitch angles."
        if self.pitch_is_reversed:
            return (
                "the pitch goes negative as the wind rises, so its sign is reversed",
                "Correct conventions.pitch_positive.",
            )
        if is_probed(cells) and self.estimator.lacks_like_wind(cells):
            return "each pitch setting had another wind", "Record two settings in like wind."
        if not self.estimator.is_calibrated:
            return "needs a calibration of the response to pitch", _CALIBRATE
        if not any(self.estimator.covers(cell) for cell in cells):
            return "the calibration has no probe near this wind speed", _CALIBRATE
        return "the calibration has none of these vibration or load signals", _CALIBRATE

    def _findings(self) -> Sequence[Finding]:
        memory = self.memory
        if self.config.detection.imbalance_method != "phasor":
            return ()
        if memory.evidence.batches:
            imbalance = wording.with_causes(memory.tested, memory.pitch, memory.mass)
            return imbalance, memory.pitch, memory.mass
        if memory.batcher.resonant_turns:
            reason = "1P sits on the tower's resonance, where its size and phase swing"
            advice = "Record at another rotor speed."
        elif memory.has_turned:
            reason, advice = "too little steady production", "Record ten minutes or more of it."
        else:
            reason = "the rotor was not seen to turn"
            advice = "Record its azimuth or speed while it produces."
        kinds = (RotorImbalance, PitchMisalignment, MassImbalance)
        return [kind(reason=reason, advice=advice) for kind in kinds]


MONITORS = (ImbalanceMonitor, AmplitudeMonitor)
