"""Rotor imbalance, and its two causes: pitch misalignment and mass."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import takewhile

import msgspec
from msgspec.structs import replace

from edge.calibration import Calibration, CalibrationRun
from edge.config import Config
from edge.monitors.base import Monitor
from edge.monitors.finding import Finding
from edge.monitors.imbalance import causes, wording
from edge.monitors.imbalance.amplitude import AmplitudeMonitor
from edge.monitors.imbalance.batches import Batch, Batcher
from edge.monitors.imbalance.channels import BY_NAME, FLAP, SIGNALS, SPEED
from edge.monitors.imbalance.detector import TESTED
from edge.monitors.imbalance.estimator import Estimator, ImbalanceEstimate, Solution, Survey
from edge.monitors.imbalance.evidence import RotorEvidence
from edge.monitors.imbalance.finding import MassImbalance, PitchMisalignment, RotorImbalance
from edge.monitors.imbalance.limits import Limits, limits_of
from edge.monitors.imbalance.migrations import MIGRATIONS
from edge.monitors.imbalance.pool import Cell, is_probed
from edge.monitors.imbalance.stored import StoredSurveys
from edge.monitors.imbalance.stretches import unplaced_cells
from edge.monitors.imbalance.surveying import survey
from edge.monitors.imbalance.view import ImbalanceView
from edge.operating_state import OperatingState
from firmware_io.block import Block
from firmware_io.signals import per_blade

# It sizes the causes again once the evidence has grown by a fifth, or by this many batches.
_MOST_UNSIZED = 96
_PLACED_LASTS = 8  # batches without an azimuth, for which the evidence from before still speaks
_LOST_AFTER = 6  # batches without a channel; fewer may be holes
_LOWEST_PITCH_DEG = -6.0  # no pitch-to-feather turbine produces below this
_TESTED, _GAUGES = frozenset(TESTED), frozenset(per_blade("flap_moment"))
_FIXED_FRAME = frozenset(name for name, each in BY_NAME.items() if each.variation) - {FLAP, SPEED}
_CALIBRATE = "Run `rotorwatch calibrate` with a probe, or let the service make one."
_BAD_AZIMUTH = (
    "To name a blade, the azimuth must rise through whole turns with the rotor. If it falls, set "
    "conventions.azimuth_direction. Else check its unit, and that it is not the nacelle's angle."
)
_UNEXPLAINED = (
    "no steady pitch error or mass explains the 1P in all the signals",
    "Check the sensors' axes and signs and [conventions], that the calibration is for this turbine "
    "type, and that the rotor did not change between the recordings.",
)


class Memory(msgspec.Struct):
    batcher: Batcher = msgspec.field(default_factory=Batcher)
    evidence: RotorEvidence = msgspec.field(default_factory=RotorEvidence)
    estimate: ImbalanceEstimate | None = None
    limits: Limits | None = None
    unsized: int = 0
    can_place: bool = True
    has_turned: bool = False
    has_azimuth: bool = False
    without: tuple[str, ...] = ()
    tested: RotorImbalance = RotorImbalance()
    pitch: PitchMisalignment = PitchMisalignment()
    mass: MassImbalance = MassImbalance()


def _is_felt(batches: Sequence[Batch]) -> bool:
    """Whether the last few have a signal that an imbalance would show in."""
    return not all(_TESTED.isdisjoint(batch.channels) for batch in batches[-3:])


def _heard(batches: Sequence[Batch]) -> set[str]:
    """The channels that are not lost."""
    return set().union(*{batch.channels for batch in batches[-_LOST_AFTER:]})


class ImbalanceMonitor(Monitor):
    name = "imbalance"
    learns = "the response to pitch and mass"
    needs = SIGNALS
    measures = tuple(name for name in SIGNALS if name.startswith(TESTED))
    migrations = MIGRATIONS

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
            turns, suspects = state.revolutions, state.suspects
            slow_hz = (rate for name, rate in block.slow_rates_hz.items() if name in TESTED)
            rate_hz = min(slow_hz, default=state.rate_hz)
            self.fresh = list(
                memory.batcher.take(turns, suspects, self.config, memory.can_place, rate_hz)
            )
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
            rotor_changed_s=evidence.onset_s,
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
        evidence.add(batch, was_faulty, self.config.detection)
        distrusted = {name for name, since_s in suspects.items() if since_s <= batch.end_s}
        memory.without = self._unusable(batch.channels, distrusted)
        memory.unsized += 1
        due = memory.unsized >= min(evidence.at_setting / 5, _MOST_UNSIZED)
        latest = evidence.recent[-1 - _LOST_AFTER :]
        due |= len(latest) > 1 and batch.dead != latest[-2].dead
        due |= not _is_felt(latest) and _is_felt(latest[:-1])
        has_other_channels = len(latest) > 1 and _heard(latest) != _heard(latest[:-1])
        if has_other_channels or evidence.changes != changes:
            memory.limits, due = None, True
        if due or evidence.reading.tripped > was_faulty:
            self._conclude()

    def _unusable(self, channels: Sequence[str], distrusted: Collection[str]) -> tuple[str, ...]:
        """Gauges size an imbalance that the fixed frame shows; alone they could be lying."""
        confirmed = self.memory.evidence.reading.tripped or _FIXED_FRAME.isdisjoint(channels)
        return () if confirmed and _GAUGES.isdisjoint(distrusted) else (FLAP,)

    def _conclude(self) -> None:
        memory, evidence, config = self.memory, self.memory.evidence, self.config
        memory.unsized = 0
        latest, cells = evidence.recent[-1], self._cells()
        is_felt = _is_felt(evidence.recent)
        is_dead = bool(latest.dead) and _TESTED.isdisjoint(latest.channels)
        solution = None
        if not (is_dead or self.pitch_is_reversed):
            solution = self.estimator.solve(cells, memory.without)
        trim = evidence.trim if cells and not cells[0].stretch else 0j
        estimate = memory.estimate = solution.estimate(trim) if solution else None
        solution = solution or self._at_fine_pitch(cells)
        limits = memory.limits = self._limits(solution) if solution else None

        if is_felt:
            memory.tested = wording.presence(memory.tested, evidence, estimate, limits, config)
        else:
            memory.tested = RotorImbalance(
                reason="needs a vibration or load signal from the nacelle or the shaft",
                advice="Add a nacelle accelerometer, the shaft moments or a gearbox sensor.",
            )
        memory.tested = wording.with_dead_sensors(memory.tested, latest)
        if is_dead or (estimate is None and not is_felt):
            self._leave_unsized(memory.tested.reason, memory.tested.advice)
        elif estimate is None or limits is None:
            self._leave_unsized(*self._why_unsized(cells))
        elif not estimate.is_consistent:
            self._leave_unsized(*_UNEXPLAINED)
        else:
            memory.pitch = causes.pitch(memory.pitch, estimate, limits, evidence, config)
            memory.mass = causes.mass(memory.mass, estimate, limits, evidence, config)
            if not estimate.is_placed and memory.has_azimuth:
                memory.pitch = replace(memory.pitch, advice=_BAD_AZIMUTH)
                memory.mass = replace(memory.mass, advice=_BAD_AZIMUTH)

    def _limits(self, solution: Solution) -> Limits:
        """A fault that a lost signal showed stands, but a new one must show in the others."""
        memory, config = self.memory, self.config
        lost = set(solution.response.names) - _heard(memory.evidence.recent)
        if not lost:
            return limits_of(solution, memory.limits, config)
        if rest := self.estimator.solve(solution.cells, (*memory.without, *lost)):
            return limits_of(rest, memory.limits, config)
        limits = limits_of(solution, None, config)
        return replace(limits, detectable_deg=math.inf, detectable_kgm=math.inf)

    def _cells(self) -> list[Cell]:
        evidence = self.memory.evidence
        unplaced = list(takewhile(lambda batch: not batch.is_placed, reversed(evidence.current)))
        if evidence.pool.cells and len(unplaced) < _PLACED_LASTS:
            return evidence.pool.cells
        return unplaced_cells(unplaced[::-1])

    def _at_fine_pitch(self, cells: Sequence[Cell]) -> Solution | None:
        """With no pitch signal, what would show is judged where the rotor answers least."""
        if any(math.isfinite(cell.conditions.pitch_deg) for cell in cells):
            return None
        cells = [replace(c, conditions=replace(c.conditions, pitch_deg=0.0)) for c in cells]
        return self.estimator.solve(cells, (*self.memory.without, SPEED))

    def _leave_unsized(self, reason: str, advice: str | None) -> None:
        self.memory.pitch = PitchMisalignment(reason=reason, advice=advice)
        self.memory.mass = MassImbalance(reason=reason, advice=advice)

    def _why_unsized(self, cells: Sequence[Cell]) -> tuple[str, str]:
        if all(math.isnan(cell.conditions.pitch_deg) for cell in cells):
            return "needs a pitch signal, to know the operating point", "Add the pitch angles."
        if self.pitch_is_reversed:
            return (
                "the pitch goes negative as the wind rises, so its sign is reversed",
                "Correct conventions.pitch_positive.",
            )
        if self.estimator.is_calibrated and not any(map(self.estimator.covers, cells)):
            return (
                "the calibration goes against physics, and has no probe near this wind",
                _CALIBRATE,
            )
        return "none of these signals can size it", "Add both of the nacelle's accelerometers."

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
