"""The trim's present state, and the only ways to change it: the events of `states.TABLE`."""

import msgspec

from edge.config import Config
from edge.monitors.imbalance.pool import mean_trim
from edge.monitors.imbalance.rotor import HALF_WIDTH, SPREAD_PER_SIZE, Rotor
from edge.trim import states
from edge.trim.advice import moves_text
from edge.trim.proposal import Decision, Proposal, Standing, TrimProgress, TrimStep
from edge.trim.run import Run, Step
from edge.trim.states import Event, State
from firmware_io.commands import Offsets

_HISTORY = 60


class Memory(msgspec.Struct):
    history: list[TrimStep] = msgspec.field(default_factory=list)
    state: State = "watching"
    reason: str = ""
    now_s: float = 0.0
    proposals: int = 0
    steps_used: int = 0  # as the audit trail last said
    has_probed: bool = False
    before_commit_deg: float | None = None  # the size of the error that the last commit took out
    clipped_below_deg: float | None = None  # the collective pitch at which a trial was clipped


class Machine:
    """`decision` and `standing` are those of the present block."""

    def __init__(self, config: Config) -> None:
        self._settings, self._rotor = config.rebalancing, Rotor(config.conventions)
        self.memory = Memory()
        self.run: Run | None = None
        self.proposal: Proposal | None = None
        self.standing, self.decision = Standing(), Decision()
        self.mechanical_error_deg: Offsets | None = None

    @property
    def progress(self) -> TrimProgress:
        memory, run = self.memory, self.run
        running = map(self.described, run.steps) if run else ()
        is_waiting = run is not None and len(run.steps) == 1 and run.asked is not None
        phase = "measuring" if is_waiting else states.phase_of(memory.state)
        steps = (*memory.history, *running)
        return TrimProgress(phase, memory.reason, steps, self.mechanical_error_deg)

    @property
    def steps_left(self) -> int:
        return self._settings.max_steps - self.standing.spent

    def visit(self) -> str:
        if self.mechanical_error_deg is None:
            return "the rotor needs a visit"
        moves = moves_text(self.mechanical_error_deg)
        return f"the rotor needs a visit: take the trim out, and move {moves}"

    def fire(self, event: Event, reason: str | None = None) -> None:
        """Whatever was asked for in the old state lapses."""
        self.memory.state, self.proposal = states.after(self.memory.state, event), None
        if reason is not None:
            self.memory.reason = reason
        if self.run:
            self.run.asked = None

    def ask(self, event: Event | None, offsets: Offsets, reason: str) -> None:
        memory = self.memory
        if event is not None:
            self.fire(event)
        kind, number, memory.reason = states.COMMANDS[memory.state], 0, reason
        if kind != "revert":
            number = memory.proposals = max(memory.proposals, self.standing.last_step) + 1
        self.proposal = Proposal(number, kind, offsets, reason)

    def abandon(self, reason: str) -> None:
        if self.run and "abandon" in states.TABLE[self.memory.state]:
            self.ask("abandon", self.run.baseline.offsets, reason)

    def distrust(self) -> None:
        """What a failed run seemed to teach cannot be trusted."""
        if self.run and self.run.baseline.measured.cells:
            self.decided(only_trusted_trim=mean_trim(self.run.baseline.measured.cells))

    def fail(self, reason: str) -> None:
        self.distrust()
        self.halt(reason)

    def halt(self, reason: str) -> None:
        """The commander records it, and withdraws any trial."""
        if self.memory.state != "halted":
            self.decided(halt=reason)
            self.end("halt", reason)

    def halt_for_budget(self) -> None:
        self.halt(f"{self.standing.spent} steps did not settle it; {self.visit()}")

    def end(self, event: Event, reason: str | None = None) -> None:
        memory, run, proposal = self.memory, self.run, self.proposal
        if run is not None and len(run.steps) > 1:
            last = TrimStep("undo", round(memory.now_s, 1), run.baseline.offsets)
            if event == "committed" and run.claim and proposal:
                last = TrimStep(
                    "commit",
                    last.start_s,
                    run.claim.offsets,
                    spread_deg=round(self._rotor.spread(run.claim.after.point), 3),
                    uncertainty_deg=round(run.claim.uncertainty_deg / SPREAD_PER_SIZE, 3),
                    number=proposal.number,
                )
            memory.history = [*memory.history, *map(self.described, run.steps), last][-_HISTORY:]
        self.fire(event, reason)
        self.run = None

    def decided(self, **changes: object) -> Decision:
        self.decision = msgspec.structs.replace(self.decision, **changes)
        return self.decision

    def described(self, step: Step) -> TrimStep:
        error = step.error
        return TrimStep(
            step.purpose,
            round(step.start_s, 1),
            step.offsets,
            round(step.minutes, 1),
            round(self._rotor.spread(error.point), 3) if error else None,
            round(HALF_WIDTH * error.deviation, 3) if error else None,
            step.number,
        )
