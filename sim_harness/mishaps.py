"""What can go wrong in mid-trim, done to the closed loop in memory, and the rules checked on it."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from edge.config import Config
from edge.pipeline import Outcome
from edge.trim.audit import AuditEntry
from firmware_io.block import Block, Floats
from firmware_io.commands import Command, LinkError, PlcState, distance_deg, same_offsets
from firmware_io.handshake import LAST_SEQUENCE, Refusal
from sim_harness.loop import OPERATOR, ClosedLoop, breaches, spread
from sim_harness.plc import Judged, VirtualPlc
from sim_harness.plc.logic import ROUNDING_DEG
from sim_harness.turbine import Curtailment, Icing, PitchMisalignment, Stop, Turbine, Wind
from sim_harness.turbine.sensors import USUAL_NOISE

Samples = dict[str, Floats]
_ACCELEROMETER = ("fore_aft_acceleration", "side_side_acceleration")
_SHAFT = ("shaft_tilt_moment", "shaft_yaw_moment")
_SAVE_S = 600.0
WORSE_DEG = 0.1


class Gateway:
    """Between the service and the PLC. It may lose a command, or deliver it late."""

    def __init__(self, plc: VirtualPlc) -> None:
        self._plc = plc
        self.delay_s: Callable[[Command], float] = lambda _: 0.0  # infinite: it is lost
        self.sent: list[Command] = []
        self.late: dict[int, float] = {}  # by sequence: how long a step each was when it was sent
        self._held: list[tuple[float, Command]] = []

    def read(self) -> PlcState:
        return self._plc.read()

    def beat(self) -> None:
        self._plc.beat()

    def write(self, command: Command) -> None:
        self.sent.append(command)
        if delay_s := self.delay_s(command):
            plc = self._plc.read()
            origin = plc.trial_deg or plc.committed_deg
            self.late[command.sequence] = distance_deg(origin, command.offsets_deg)
            self._held.append((self._plc.time_s + delay_s, command))
            raise LinkError("no answer")
        self._plc.write(command)

    def deliver(self) -> None:
        for due_s, command in list(self._held):
            if due_s <= self._plc.time_s:
                self._held.remove((due_s, command))
                self._plc.write(command)


@dataclass(frozen=True)
class Commit:
    """Spreads are true ones, but for the claim."""

    minutes: float
    before_deg: float  # of the rotor as it is now, at the offsets committed until now
    after_deg: float
    claimed_deg: float
    uncertainty_deg: float

    @property
    def is_worse(self) -> bool:
        return self.after_deg > self.before_deg + WORSE_DEG

    @property
    def miss_deg(self) -> float:
        return max(abs(self.after_deg - self.claimed_deg) - self.uncertainty_deg, 0.0)


@dataclass
class _Operator:
    approves_after_s: float = 0.0
    resumes: int = 0  # halts, without looking for their cause
    waited_s: float = 0.0
    entries: list[AuditEntry] = field(default_factory=list)  # of stores that were deleted


class TroubledLoop(ClosedLoop):
    """A closed loop that mishaps can reach, with an operator and an auditor."""

    def __init__(self, turbine: Turbine, config: Config, rng: random.Random, step_s: float) -> None:
        super().__init__(turbine, config, step_s=step_s)
        self.turbine, self.rng, self.operator = turbine, rng, _Operator()
        self.gateway = Gateway(self.plc)
        self.link = self.gateway
        self.tampers: list[Callable[[Floats, Samples], None]] = []
        self.each_step: list[Callable[[], None]] = []
        self.clock_error_s = self.backlog_s = 0.0
        self.commits: list[Commit] = []
        self.harmed_s = 0.0
        self.broken_rules: list[str] = []
        self._saved, self._saved_s = b"", 0.0
        self._store_began = 0  # in the PLC's log
        self._judged, self._committed = 0, self.plc.read().committed_deg
        self.restart()

    @property
    def harm_deg(self) -> float:
        """What the committed offsets add to the true spread."""
        errors = self.turbine.truth().misalignment_deg
        return spread(errors, self.plc.read().committed_deg) - spread(errors, (0.0, 0.0, 0.0))

    def sample_ages(self) -> dict[str, float]:
        return {"azimuth": self.backlog_s}

    def step(self) -> Outcome:
        block = self.plc.advance(self.step_s)
        signals = dict(block.signals)
        for tamper in self.tampers:
            tamper(block.time, signals)
        for action in self.each_step:
            action()
        self.gateway.deliver()
        sent, halted = len(self.gateway.sent), self.commander.halted
        outcome = self.supervisor.step(Block(block.time + self.clock_error_s, signals))
        if any(command.kind != "revert" for command in self.gateway.sent[sent:]):
            self._check_leave(halted)
        self._note_commits()
        self.harmed_s += self.step_s * (self.harm_deg > WORSE_DEG)
        self._operate()
        if self.plc.time_s - self._saved_s >= _SAVE_S:
            self._saved, self._saved_s = self.pipeline.save(), self.plc.time_s
        return outcome

    def kill(self, *, loses_store: bool = False) -> None:
        if loses_store:
            self.operator.entries += self.trail.entries
            self.trail.entries, self._saved = [], b""
            self._store_began = len(self.plc.log)
        self.restart(self._saved)

    def breaches(self) -> list[str]:
        """A late frame is judged as it was sent, and a new store may use old sequence numbers."""
        limits, late = self.config.limits, self.gateway.late
        log = [
            replace(judged, verdict="overtaken")
            if judged.verdict == Refusal.STEP.text
            and late.get(judged.command.sequence, math.inf) <= limits.max_step_deg + ROUNDING_DEG
            else judged
            for judged in self.plc.log
        ]
        old, new = log[: self._store_began], log[self._store_began :]
        return [*breaches(old, limits), *breaches(new, limits)]

    def audit(self) -> list[str]:
        """What is wrong with the run's commands and their record, judged without the product."""
        self.commander.stop("the run is over")
        entries = [*self.operator.entries, *self.trail.entries]
        found = [*self.broken_rules, *self.breaches(), *self._overspent(entries)]
        for command in self.gateway.sent:
            rows = [entry for entry in entries if _is_about(entry, command)]
            verdicts = {judged.verdict for judged in self.plc.log if judged.command is command}
            events = [row.event for row in rows]
            if "intent" not in events:
                found.append(f"{command} has no intent")
            if "applied" in events and "applied" not in verdicts:
                found.append(f"{command} is audited as applied, and was not")
            is_lasting = command.kind == "commit" and not self.operator.entries
            if "applied" in verdicts and is_lasting and "applied" not in events:
                found.append(f"{command} was applied, and is not audited so")
        meanings = {
            (e.step, e.kind, e.offsets_deg) for e in entries if e.event == "intent" and e.step
        }
        if len({step for step, *_ in meanings}) < len(meanings) and not self.operator.entries:
            found.append("a step number has two meanings")
        known = [entry.plc.committed_deg for entry in entries if entry.plc][-1:] or [
            (0.0, 0.0, 0.0)
        ]
        if not same_offsets(known[0], self.plc.read().committed_deg):
            found.append("the audit trail ends at other offsets than the PLC")
        return found

    def _overspent(self, entries: list[AuditEntry]) -> list[str]:
        trials = 0
        for entry in entries:
            trials += entry.event == "intent" and entry.kind == "trial"
            if trials > self.config.rebalancing.max_steps and not self.operator.entries:
                return ["more trials than the budget"]
            trials *= entry.event not in ("resumed", "renewed")
        return []

    def _check_leave(self, halted: str | None) -> None:
        rules = {
            "while halted": halted is not None,
            "on old samples": self.backlog_s > self.config.limits.max_data_age_s,
            "by the amplitude method": self.config.detection.imbalance_method != "phasor",
        }
        self.broken_rules += [f"a command {name}" for name, is_broken in rules.items() if is_broken]

    def _note_commits(self) -> None:
        news: list[Judged] = self.plc.log[self._judged :]
        self._judged += len(news)
        for judged in news:
            if judged.command.kind == "commit" and judged.verdict == "applied":
                entries = [*self.operator.entries, *self.trail.entries]
                intent = next(entry for entry in entries if _is_about(entry, judged.command))
                claimed, uncertainty = intent.reason.split(": ")[1].split("°")[:2]
                errors = self.turbine.truth().misalignment_deg
                self.commits.append(
                    Commit(
                        self.plc.time_s / 60,
                        spread(errors, self._committed),
                        spread(errors, self.plc.read().applied_deg),
                        float(claimed),
                        float(uncertainty.strip(" ±")),
                    )
                )
        self._committed = self.plc.read().committed_deg

    def _operate(self) -> None:
        operator, step = self.operator, self.commander.pending
        waits = step is not None and step.needs_approval and not step.approved_by
        operator.waited_s = operator.waited_s + self.step_s if waits else 0.0
        if step and operator.waited_s > operator.approves_after_s:
            self.commander.approve(OPERATOR, step.number)
        if self.commander.halted and operator.resumes and not self.plc.read().trial_deg:
            operator.resumes -= 1
            self.commander.resume(OPERATOR)


def _is_about(entry: AuditEntry, command: Command) -> bool:
    is_same = (entry.sequence, entry.kind) == (command.sequence, command.kind)
    return is_same and same_offsets(entry.offsets_deg, command.offsets_deg)


def _pair(loop: TroubledLoop) -> tuple[str, str]:
    has_shaft = _SHAFT[0] in loop.turbine.signals
    return _SHAFT if has_shaft and loop.rng.random() < 0.6 else _ACCELEROMETER


def _scale(loop: TroubledLoop, gain: float, over_s: float = 0.0, for_s: float = math.inf) -> None:
    """One axis or both. The sensor keeps its own noise."""
    pair, start_s = _pair(loop), loop.plc.time_s
    names = loop.rng.choice([pair, pair[:1], pair[1:]])
    noise = np.random.default_rng(loop.rng.getrandbits(32))

    def tamper(time: Floats, signals: Samples) -> None:
        share = np.clip((time - start_s) / max(over_s, 1e-9), 0, 1) * (time < start_s + for_s)
        for name in names:
            hiss = share * noise.normal(0, USUAL_NOISE[name], len(time))
            signals[name] = (1 + (gain - 1) * share) * signals[name] + hiss

    loop.tampers.append(tamper)


def _mix(loop: TroubledLoop, a: float, b: float, c: float, d: float) -> None:
    first, second = _pair(loop)

    def tamper(_: Floats, signals: Samples) -> None:
        x, y = signals[first], signals[second]
        signals[first], signals[second] = a * x + b * y, c * x + d * y

    loop.tampers.append(tamper)


def _turn(loop: TroubledLoop) -> None:
    angle = math.radians(loop.rng.uniform(15, 345))
    _mix(loop, math.cos(angle), math.sin(angle), -math.sin(angle), math.cos(angle))


def _slip(loop: TroubledLoop) -> None:
    angle = math.radians(loop.rng.uniform(15, 345))

    def tamper(_: Floats, signals: Samples) -> None:
        signals["azimuth"] = (signals["azimuth"] + angle) % math.tau

    loop.tampers.append(tamper)


def _stop(loop: TroubledLoop) -> None:
    now_s = loop.turbine.time_s
    loop.turbine.add(Stop(start_s=now_s, end_s=now_s + loop.rng.uniform(120, 900)))


def _later(loop: TroubledLoop, seconds: float, action: Callable[[], object]) -> None:
    due_s = loop.plc.time_s + seconds

    def once() -> None:
        nonlocal due_s
        if loop.plc.time_s >= due_s:
            due_s = math.inf
            action()

    loop.each_step.append(once)


def _rezero(loop: TroubledLoop) -> None:
    """During a service stop, well or only partly, and without `revert --void`."""
    turbine, share = loop.turbine, loop.rng.choice([0.0, loop.rng.uniform(-0.5, 0.8)])
    one, two, three = (share * error for error in turbine.truth().misalignment_deg)
    turbine.add(Stop(start_s=turbine.time_s, end_s=turbine.time_s + 600, reason="service"))
    _later(loop, 240, lambda: turbine.clear(PitchMisalignment))
    _later(loop, 240, lambda: turbine.add(PitchMisalignment(offsets_deg=(one, two, three))))


def _slow_line(loop: TroubledLoop) -> None:
    loop.backlog_s = loop.rng.uniform(4, 30)
    _later(loop, loop.rng.uniform(100, 900), lambda: setattr(loop, "backlog_s", 0.0))


def _curtail(loop: TroubledLoop) -> None:
    now_s = loop.turbine.time_s
    loop.turbine.add(Curtailment(start_s=now_s, end_s=now_s + loop.rng.uniform(120, 1200)))


def _gust(loop: TroubledLoop) -> None:
    turbine = loop.turbine
    turbine.set_wind(Wind(speed=loop.rng.uniform(20, 25), turbulence=0.2), ramp_s=10)
    _later(loop, loop.rng.uniform(80, 600), lambda: turbine.set_wind(turbine.scenario.wind))


def _clip(loop: TroubledLoop) -> None:
    loop.plc.logic.limits = replace(loop.plc.logic.limits, min_pitch_deg=0.0)
    loop.turbine.set_wind(Wind(speed=loop.rng.uniform(8, 12.5)))


def _hover(loop: TroubledLoop) -> None:
    """The configured tower frequency is where this wind puts the 1P."""
    top_hz = loop.turbine.design.rated_speed / math.tau
    _reconfigure(loop, turbine=replace(loop.config.turbine, tower_frequency_hz=0.755 * top_hz))
    _later(loop, 900, lambda: loop.turbine.set_wind(Wind(speed=8, turbulence=0.08)))


def _reconfigure(loop: TroubledLoop, **tables: object) -> None:
    loop.config = replace(loop.config, **tables)
    loop.restart()


def _wrong_order(loop: TroubledLoop) -> None:
    _reconfigure(loop, conventions=replace(loop.config.conventions, blade2="behind"))


def _amplitude(loop: TroubledLoop) -> None:
    _reconfigure(loop, detection=replace(loop.config.detection, imbalance_method="amplitude"))


def _slow_operator(loop: TroubledLoop) -> None:
    loop.config = replace(loop.config, service=replace(loop.config.service, mode="advise"))
    loop.operator.approves_after_s = loop.rng.uniform(0, 900)
    loop.kill()


def _late_commit(loop: TroubledLoop) -> None:
    delay_s = loop.rng.uniform(4, 200)
    loop.gateway.delay_s = lambda command: delay_s * (command.kind == "commit")


def _bad_line(loop: TroubledLoop) -> None:
    loop.gateway.delay_s = lambda _: loop.rng.choice([0, 0, math.inf, loop.rng.uniform(4, 300)])


def _jump_clock(loop: TroubledLoop) -> None:
    loop.clock_error_s += loop.rng.choice([-1, 1]) * 10 ** loop.rng.uniform(1, 5)


def _interlock(loop: TroubledLoop) -> None:
    loop.each_step.append(lambda: setattr(loop.plc.logic, "trial", None))


def _ice(loop: TroubledLoop) -> None:
    one, two, three = loop.rng.sample([2.0, 1.2, 0.6], 3)
    growth_s = loop.rng.uniform(0, 3600)
    loop.turbine.add(Icing(mass_percent=(one, two, three), growth_s=growth_s))


def _slip_far(loop: TroubledLoop) -> None:
    loop.turbine.add(PitchMisalignment(offsets_deg=(loop.rng.choice([-5.5, 5.5]), 0.0, 0.0)))


def _last_sequence(loop: TroubledLoop) -> None:
    loop.plc.write(Command("revert", loop.plc.read().committed_deg, LAST_SEQUENCE))


MISHAPS: dict[str, Callable[[TroubledLoop], object]] = {
    "a sensor dies": lambda loop: _scale(loop, 0.0),
    "a sensor dies for a while": lambda loop: _scale(loop, 0.0, for_s=loop.rng.uniform(60, 1800)),
    "a sensor fades": lambda loop: _scale(
        loop, loop.rng.uniform(0, 0.7), loop.rng.uniform(0, 3600)
    ),
    "a sensor flips": lambda loop: _scale(loop, -1.0),
    "a sensor turns on its mount": _turn,
    "a sensor's axes are swapped": lambda loop: _mix(loop, 0, 1, 1, 0),
    "the encoder slips": _slip,
    "the minimum pitch clips": _clip,
    "1P hovers at the tower frequency": _hover,
    "ice, with no flag": _ice,
    "a gust": _gust,
    "a stop": _stop,
    "a curtailment": _curtail,
    "a crew re-zeroes the blades": _rezero,
    "a crew clears the PLC's offsets": lambda loop: loop.plc.clear(),
    "a blade slips beyond the limits": _slip_far,
    "the line is too slow": _slow_line,
    "commands are lost or late": _bad_line,
    "the commit is late": _late_commit,
    "the PLC's interlock ends each trial": _interlock,
    "the PLC restarts": lambda loop: loop.plc.restart(),
    "the PLC loses its retained offsets": lambda loop: loop.plc.restart(retained=False),
    "the PLC's sequence is at its maximum": _last_sequence,
    "the service is killed": lambda loop: loop.kill(),
    "the database is deleted": lambda loop: loop.kill(loses_store=True),
    "the clock jumps": _jump_clock,
    "each step waits for an operator": _slow_operator,
    "the blade order is configured wrongly": _wrong_order,
    "the amplitude method is configured": _amplitude,
}
