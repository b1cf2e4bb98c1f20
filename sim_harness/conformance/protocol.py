"""Runs the rules, and writes down what came of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Literal, NamedTuple

from firmware_io.commands import LinkError
from firmware_io.errors import InputError
from sim_harness.conformance.rules import RULES, Rule
from sim_harness.conformance.session import (
    ENABLED,
    Broken,
    Lacking,
    Session,
    Shown,
    Skipped,
)
from sim_harness.study import Table

Grade = Literal["pass", "FAIL", "lacking", "skipped"]


class RuleResult(NamedTuple):
    name: str
    grade: Grade
    statement: str
    detail: str = ""


@dataclass
class ConformanceProtocol:
    found: Shown  # before the first write
    results: list[RuleResult] = field(default_factory=list)
    stopped: str = ""  # why, if it was before the last rule

    def named(self, grade: Grade) -> list[str]:
        return [result.name for result in self.results if result.grade == grade]

    @property
    def has_passed(self) -> bool:
        return not self.stopped and not self.named("FAIL")

    @property
    def verdict(self) -> str:
        words = [f"FAILED: {', '.join(self.named('FAIL'))}."] if self.named("FAIL") else []
        if self.stopped:
            words.append(f"STOPPED: {self.stopped}.")
        words.append(f"{len(self.named('pass'))} of {len(RULES) + 1} rules passed.")
        if lacking := self.named("lacking"):
            words.append(f"It lacks optional parts: {', '.join(lacking)}.")
        if skipped := self.named("skipped"):
            words.append(f"Not tested: {', '.join(skipped)}.")
        return " ".join(words)

    def markdown(self, plc: Session, where: str) -> str:
        declared = plc.declared
        rows = [(each.name, each.statement, each.grade, each.detail) for each in self.results]
        parts = [
            "# Conformance of a PLC to the trim handshake",
            f"{where}, tested by rotorwatch {version('rotorwatch')} on "
            f"{datetime.now(UTC):%Y-%m-%d at %H:%M} UTC. **{self.verdict}**",
            f"Offsets are in 0.001°. Declared limits: size {declared.max_offset}, step "
            f"{declared.max_step}, sum {declared.max_sum}, {declared.max_rate_deg_s:g}°/s, "
            f"heartbeat {declared.heartbeat_s:g} s. Before the test it showed {self.found}.",
            Table("", ["rule", "what it says", "result", "detail"], rows).markdown(),
            "## Transcript",
            "A frame is its kind, three offsets, number and check word. Heartbeats are left out.",
            "\n".join(["```", *plc.transcript, "```"]),
        ]
        return "\n\n".join(parts) + "\n"


def check_plc(
    plc: Session, on_result: Callable[[RuleResult], object] = lambda _: None
) -> ConformanceProtocol:
    """Raises InputError, having written nothing, if the bench is not ready."""
    protocol = ConformanceProtocol(_ready(plc))

    def report(result: RuleResult) -> None:
        protocol.results.append(result)
        on_result(result)

    try:
        for test in RULES:
            plc.go_to_zero()
            report(_judged(plc, test))
    except Broken as error:
        protocol.stopped = f"a revert to zero failed: {error}"
    except (InputError, LinkError) as error:
        protocol.stopped = str(error)
    except KeyboardInterrupt:
        protocol.stopped = "interrupted"
    finally:
        plc.is_guarded = False  # retreat is always allowed
        report(_judged(plc, ends_at_zero))
    return protocol


def ends_at_zero(plc: Session) -> None:
    """The test leaves no offset behind."""
    try:
        plc.go_to_zero()
    except (Broken, LinkError) as error:
        raise Broken(f"clear the offsets at the PLC: {error}") from error


def _ready(plc: Session) -> Shown:
    plc.bench.check_standstill()
    try:
        shown = plc.look()
    except LinkError as error:
        raise InputError(f"the PLC's handshake cannot be read: {error}") from error
    if shown.trial_runs:
        raise InputError("a trial is running; stop `rotorwatch run`, or whatever else commands it")
    if not shown.flags & ENABLED:
        raise InputError("the PLC's enable switch is off; turn it on to begin")
    return shown


def _judged(plc: Session, test: Rule) -> RuleResult:
    name, statement = test.__name__.replace("_", " "), test.__doc__ or ""
    plc.note(f"--- {name}")
    try:
        test(plc)
    except Broken as error:
        return RuleResult(name, "FAIL", statement, str(error))
    except Lacking as error:
        return RuleResult(name, "lacking", statement, str(error))
    except Skipped as error:
        return RuleResult(name, "skipped", statement, str(error))
    return RuleResult(name, "pass", statement)
