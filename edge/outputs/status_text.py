"""A status as text for a terminal."""

import time
from collections.abc import Iterator
from datetime import datetime

from edge.outputs.commands import runnable
from edge.outputs.status import STALLED_S, Status, TrimStatus
from edge.trim.audit import offsets_text
from edge.trim.proposal import TrimProgress
from edge.words import one_line

AUDIT_LINES = 5


def describe(status: Status) -> str:
    sections = {
        "Findings": _findings(status),
        "Trim": _trim(status.trim),
        "Gate": _gate(status),
        "Data": _data(status),
        "Store": _store(status),
        "Audit": (f"{entry.utc[:19]}Z {entry}" for entry in status.audit[-AUDIT_LINES:]),
    }
    lines = [f"{status.turbine}: {status.mode} mode, {status.minutes:.1f} minutes watched"]
    age_s = time.time() - datetime.fromisoformat(status.utc).timestamp()
    if age_s > STALLED_S:
        lines.append(f"THE SERVICE HAS STALLED: what follows is {age_s:.0f} s old")
    lines += [f"BAD SIGNAL: {bad}" for bad in status.bad_signals if bad.end_s is None]
    if status.trim.halted:
        lines.append(f"TRIMMING IS HALTED: {status.trim.halted}")
    for title, rows in sections.items():
        lines += ["", title, *(f"  {row}" for row in rows)]
    return runnable("\n".join(map(one_line, lines)), status.store.folder)


def progress_text(progress: TrimProgress) -> str:
    return ": ".join(filter(None, (progress.phase, progress.reason)))


def _findings(status: Status) -> Iterator[str]:
    for finding in status.findings_to_show.all():
        verdict = finding.severity.upper() if finding.state == "fault" else None
        yield f"{finding.kind:19} {verdict or finding.state:8} {finding.reason}"
        if verdict and finding.advice:
            yield f"{'':28} {finding.advice}"


def _trim(trim: TrimStatus) -> Iterator[str]:
    if trim.halted:
        yield f"halted: {trim.halted}. `rotorwatch revert --resume` lets it go on"
    else:
        yield progress_text(trim.progress)
    if plc := trim.plc:
        trial = offsets_text(plc.trial_deg) if plc.trial_deg else "none"
        yield (
            f"committed {offsets_text(plc.committed_deg)}, trial {trial}, "
            f"applied {offsets_text(plc.applied_deg)}"
        )
    if step := trim.pending:
        yield f"step {step.number}: {step.kind} {offsets_text(step.offsets_deg)}: {step.reason}"
        if step.approved_by:
            yield f"approved by {step.approved_by}, for {step.approval_left_s:.0f} s more"
        elif step.needs_approval:
            yield f"waiting for `rotorwatch approve {step.number}`"
    if trim.steps_left is not None:
        yield f"steps left in the budget: {trim.steps_left}"
    if work := trim.order_of_work:
        yield "to set the blades by hand:"
        yield from (f"{number}. {task}" for number, task in enumerate(work, start=1))


def _gate(status: Status) -> Iterator[str]:
    if status.mode == "observe":
        yield f"observe mode never writes; the gate would be {_open(status)}"
    else:
        yield _open(status)
    yield from (f"- {objection.reason}" for objection in status.trim.objections)
    if status.trim.unmeasured:
        yield f"waived where absent: {', '.join(status.trim.unmeasured)}"


def _open(status: Status) -> str:
    return "open" if status.trim.gate_open else "closed"


def _data(status: Status) -> Iterator[str]:
    for device in status.devices:
        counts = f"{device.errors} errors, {device.lost_samples + device.missed_polls} samples lost"
        problem = f": {device.problem}" if device.problem else ""
        yield f"{device.name} is {device.state}, at {device.rate_hz:.1f} Hz, {counts}{problem}"
    past = (bad for bad in status.bad_signals if bad.end_s is not None)
    yield from (f"earlier: {bad.summary}" for bad in past)
    if lacking := [name for name, signal in status.signals.items() if signal.value is None]:
        yield f"no value now: {', '.join(lacking)}"


def _store(status: Status) -> Iterator[str]:
    store = status.store
    yield f"{store.folder}: {store.used_megabytes:.0f} of {store.max_megabytes:.0f} MB"
    if store.problem:
        yield f"{'COMMANDS ARE STOPPED: ' * store.stops_commands}{store.problem}"
    if store.snapshots:
        yield f"newest snapshot: {store.snapshots[-1]}"
