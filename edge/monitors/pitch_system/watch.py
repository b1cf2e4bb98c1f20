"""Runs the frames through the filters and the cases, and learns the actuator as it goes."""

import math

import msgspec
import numpy as np
from msgspec.structs import replace

from edge.config import Config
from edge.monitors.pitch_system.cases import BladeJudge, Case, Scorer
from edge.monitors.pitch_system.features import WINDOW_FRAMES
from edge.monitors.pitch_system.fitting import fit_actuator, own_offsets
from edge.monitors.pitch_system.frames import DEMAND, FRAME_S, PITCH, Framer, Frames
from edge.monitors.pitch_system.jumps import find_jumps
from edge.monitors.pitch_system.model import ANY_ACTUATOR, ActuatorModel, Response
from edge.monitors.pitch_system.residuals import LOOKAHEAD_FRAMES, PEER_FRAMES, Residuals, weigh
from edge.monitors.pitch_system.sliding import shifted, trailing
from edge.monitors.thresholds import normal_threshold, risk_per_test
from firmware_io.block import Block, Flags, Floats

# The filters forget within seconds, so running them over this much history again gives their state.
HISTORY_FRAMES = 256 + LOOKAHEAD_FRAMES
FIT_FRAMES = 256
FIT_EVERY_FRAMES = (600, 72_000)  # at first, and in the end
REFIT_FRAMES = 1200
OWN_OFFSET_LIMITS = np.array([[0.3], [0.03]])  # degrees and strokes; more is a fault
LEAST_TIMING_S = (0.02, 0.005)  # by which the pitch and valves of healthy blades may differ
LEAST_GAIN_ERROR = 0.015
BLIND_BEYOND_DEG = 3.0  # a fit this loose would pass most faults
NEVER = -1e18


class Memory(msgspec.Struct):
    framer: Framer = msgspec.field(default_factory=Framer)
    history: Frames = msgspec.field(default_factory=lambda: Frames.missing(HISTORY_FRAMES))
    frame_count: int = 0
    model: ActuatorModel | None = None  # learned from this stream
    offsets: Floats = msgspec.field(default_factory=lambda: np.full((2, 3), np.nan))
    last_fit: int = 0  # a frame number
    fit_wait: int = 0
    cases: list[Case | None] = msgspec.field(default_factory=lambda: [None, None, None])
    last_cleared: list[Case | None] = msgspec.field(default_factory=lambda: [None, None, None])
    # For each blade, as of the last frame that was judged:
    exercised_s: Floats = msgspec.field(default_factory=lambda: np.full(3, NEVER))
    valve_watched_s: Floats = msgspec.field(default_factory=lambda: np.full(3, NEVER))
    energy: Floats = msgspec.field(default_factory=lambda: np.zeros(3))
    pitch_deg: Floats = msgspec.field(default_factory=lambda: np.full(3, np.nan))
    expected_deg: Floats = msgspec.field(default_factory=lambda: np.full(3, np.nan))
    hindrance: str = "data"  # why the last frame could show no fault
    lack: str | None = "data"  # a signal that the last block lacked, or had too slowly
    slow_rate_hz: float = 0.0
    now_s: float = 0.0


class Watch:
    """Holds only what is fixed. What changes is in the `Memory` that each call is given."""

    def __init__(self, config: Config, calibrated: ActuatorModel | None, score: Scorer) -> None:
        self.settings = config.pitch_system
        self.calibrated = calibrated
        self.score = score
        # The mean of squared Gaussians, however correlated, has no heavier a far tail than one.
        risk = risk_per_test(config.detection, FRAME_S, trials=6)
        self.threshold = max(normal_threshold(risk / 2) ** 2, 1.54)

    def update(self, memory: Memory, block: Block, rate_hz: float) -> None:
        for frames in memory.framer.push(block, rate_hz):
            while len(frames):
                used = self._digest(memory, frames)
                frames = frames.cut(used, len(frames))

    def conclude(self, memory: Memory) -> list[Case | None]:
        """The cases, with those that still await a name named from what there is."""
        evidence = self._weigh(memory, memory.history)
        last = HISTORY_FRAMES - LOOKAHEAD_FRAMES - 1
        first_frame = memory.frame_count - HISTORY_FRAMES
        cases = list(memory.cases)
        for blade, case in enumerate(cases):
            if case is None or case.fault is not None or case.next_vote is None:
                continue
            if case.votes or case.next_vote - memory.frame_count < WINDOW_FRAMES / 4:
                cases[blade] = case = replace(case, votes=list(case.votes))
                judge = self._judge(memory, evidence, blade, np.zeros(0), first_frame)
                judge.vote(case, last, final=True)
        return cases

    def model_in_use(self, memory: Memory) -> ActuatorModel:
        """With its scatter raised to the tolerances, and to the blades' offsets while unknown."""
        model = self.calibrated or memory.model or ANY_ACTUATOR
        hydraulics = model if model.valve else memory.model or model
        valve = hydraulics.valve
        slack = np.where(np.isnan(memory.offsets).all(axis=1), OWN_OFFSET_LIMITS[:, 0], 0).tolist()

        def widened(response: Response, row: int, tolerance: float, gain_error: float) -> Response:
            scale = abs(response.gain)
            return replace(
                response,
                noise=max(response.noise, scale * (tolerance + slack[row]) / self.threshold**0.5),
                timing_s=max(response.timing_s, scale * LEAST_TIMING_S[row]),
                gain_error=max(response.gain_error, scale * gain_error),
            )

        return ActuatorModel(
            flow_deg_s=hydraulics.flow_deg_s,
            pitch=widened(model.pitch, 0, self.settings.pitch_tolerance_deg, 0),
            valve=None
            if valve is None
            else widened(valve, 1, self.settings.valve_tolerance, LEAST_GAIN_ERROR),
        )

    def smallest_error_deg(self, model: ActuatorModel) -> float:
        """That would show on a blade at rest."""
        return model.pitch.noise * math.sqrt(self.threshold)

    def _digest(self, memory: Memory, new: Frames) -> int:
        """Judges new frames up to the next fit, and returns how many those were."""
        frames = memory.history.then(new)
        first_frame = memory.frame_count - HISTORY_FRAMES
        evidence = self._weigh(memory, frames)
        start, stop = HISTORY_FRAMES - LOOKAHEAD_FRAMES, len(frames) - LOOKAHEAD_FRAMES
        fit_at = _fit_due(evidence, memory, start, stop)
        if fit_at is not None:
            stop = fit_at + 1

        framer = memory.framer
        jumps = find_jumps(evidence, start, stop, framer.span / framer.rate_hz)
        energy = evidence.energy
        eventful = ((energy[:, start:stop] > 1) | (jumps[:, start:stop] != 0)).any(axis=1)
        for blade, case in enumerate(memory.cases):
            if case is not None or eventful[blade]:
                judge = self._judge(memory, evidence, blade, jumps[blade], first_frame)
                memory.cases[blade] = judge.follow(case, start, stop)
                if judge.cleared:
                    memory.last_cleared[blade] = judge.cleared[-1]
        _note_progress(memory, evidence, start, stop)
        memory.energy = energy[:, stop - 1].copy()

        used = stop - start
        memory.frame_count += used
        memory.history = Frames.missing(0).then(frames.cut(used, used + HISTORY_FRAMES))
        if fit_at is not None:
            self._fit(memory)
        return used

    def _weigh(self, memory: Memory, frames: Frames) -> Residuals:
        offsets = np.where(np.isnan(memory.offsets), 0, memory.offsets)
        model = self.model_in_use(memory)
        return weigh(frames, memory.framer.frame_s, model, offsets, self.threshold, self.settings)

    def _judge(
        self, memory: Memory, evidence: Residuals, blade: int, jumps: Floats, first_frame: int
    ) -> BladeJudge:
        return BladeJudge(
            evidence=evidence,
            blade=blade,
            energy=np.maximum(evidence.pitch_energy[blade], evidence.valve_energy[blade]),
            jumps=jumps,
            first_frame=first_frame,
            valve_offset=float(np.nan_to_num(memory.offsets[1, blade])),
            clear_frames=max(1, round(min(self.settings.clear_after_s / evidence.frame_s, 1e15))),
            score=self.score,
        )

    def _fit(self, memory: Memory) -> None:
        frames, frame_s = memory.history, memory.framer.frame_s
        before = self.model_in_use(memory).pitch
        sound = np.array([[case is None or case.hidden] for case in memory.cases])
        healthy = sound & np.ones(len(frames), bool)
        failed = False
        if self.calibrated is None or self.calibrated.valve is None:
            fitted = fit_actuator(frames, frame_s, self.settings, healthy)
            # Blades that obey something else, such as the safety chain, teach nothing.
            failed = fitted is None or self.smallest_error_deg(fitted) > BLIND_BEYOND_DEG
            if fitted is not None and not failed:
                known = memory.model or fitted
                memory.model = replace(
                    fitted,
                    valve=fitted.valve or known.valve,
                    flow_deg_s=fitted.flow_deg_s or known.flow_deg_s,
                )
        if self.calibrated or memory.model:
            # A blade's zero stays where it was if it cannot be measured against the new model.
            memory.offsets[0] += before.offset - self.model_in_use(memory).pitch.offset
            evidence = self._weigh(memory, frames)
            usable = healthy & evidence.free & ~evidence.shared_misfit
            offsets = own_offsets(frames, frame_s, evidence.model, usable)
            offsets = np.where(np.isnan(offsets), memory.offsets, offsets)
            memory.offsets = np.clip(offsets, -OWN_OFFSET_LIMITS, OWN_OFFSET_LIMITS)
        # A fit that is much looser than the last has met a bad moment, and is soon done again.
        after = self.model_in_use(memory).pitch
        looser = failed or after.noise > 2 * before.noise or after.timing_s > 2 * before.timing_s
        soonest, latest = FIT_EVERY_FRAMES
        memory.last_fit = memory.frame_count
        memory.fit_wait = soonest if looser else min(max(3 * memory.fit_wait, soonest), latest)


def _fit_due(evidence: Residuals, memory: Memory, start: int, stop: int) -> int | None:
    """The first frame at which a fit is wanted and the history allows one."""
    first_frame = memory.frame_count - HISTORY_FRAMES
    age = np.arange(start, stop) + first_frame - memory.last_fit
    wanted = age >= memory.fit_wait
    if evidence.shared_misfit.any():  # the actuators or the bus have changed
        lasting = trailing(np.logical_and, evidence.shared_misfit, PEER_FRAMES + 64)
        wanted |= lasting[:, start:stop].all(axis=0) & (age >= REFIT_FRAMES)
    if not wanted.any():
        return None
    known = ~np.isnan(evidence.error)
    useful = evidence.moving & evidence.free & known
    demand = evidence.frames.values[DEMAND]
    change = demand - shifted(demand, 5)
    # On a steady ramp a lag looks like an offset, so the pitch must have gone both ways.
    kinds = np.stack([useful, useful & (change > 0.01), useful & (change < -0.01)])
    counts = trailing(np.add, kinds.astype(float), FIT_FRAMES)[..., start:stop]
    enough = (counts[0] >= 170) & (counts[1] >= 30) & (counts[2] >= 30)
    due = wanted & (enough.sum(axis=0) >= np.clip(known[:, start:stop].sum(axis=0), 1, 2))
    return start + int(due.argmax()) if due.any() else None


def _note_progress(memory: Memory, evidence: Residuals, start: int, stop: int) -> None:
    time, last = evidence.frames.time[start:stop], stop - 1

    def latest(flags: Flags, before: Floats) -> Floats:
        result: Floats = np.maximum(before, np.where(flags[:, start:stop], time, NEVER).max(axis=1))
        return result

    memory.exercised_s = latest(evidence.exercised, memory.exercised_s)
    memory.valve_watched_s = latest(evidence.valve_watched, memory.valve_watched_s)
    memory.pitch_deg = evidence.frames.values[PITCH, :, last].copy()
    memory.expected_deg = memory.pitch_deg - evidence.error[:, last]
    blade = int(memory.exercised_s.argmin())
    hindrances = {
        "data": np.isnan(evidence.error[blade, last]),
        "service": evidence.frames.in_service[last],
        "still": not (evidence.moving[blade, last] and evidence.free[blade, last]),
        "misfit": evidence.shared_misfit[blade, last],
    }
    memory.hindrance = next((name for name, holds in hindrances.items() if holds), "data")
