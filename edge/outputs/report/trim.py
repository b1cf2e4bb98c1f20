"""The rebalancing steps: those to take by hand, and those that the service took."""

from collections.abc import Iterator

from edge.findings import Findings
from edge.monitors.imbalance.rotor import SPREAD_PER_SIZE
from edge.outputs.status import Status
from edge.trim.proposal import TrimStep
from edge.words import ABSENT, is_drawable, number, per_blade_text
from firmware_io.commands import Offsets

__all__ = ["errors_on_the_way", "spread_text", "steps_by_hand"]

_VERIFY = "Record again in steady production, and run `rotorwatch analyze` to confirm the result."


def steps_by_hand(findings: Findings, probe_deg: float) -> Iterator[str]:
    pitch, mass = findings.pitch_misalignment, findings.mass_imbalance
    weights = mass.counterweights_kgm if mass.level == "alarm" else None
    errors = pitch.offsets_deg if pitch.level == "alarm" else None
    if weights:
        yield (
            "Look for ice or water in the blades. If there is none, add "
            f"{' / '.join(map(number, weights))} kg·m to blades 1, 2 and 3. "
            "A pitch trim does not cure a mass."
        )
    if errors:
        moves = per_blade_text((-errors[0], -errors[1], -errors[2]))
        yield (
            f"Move the pitch of blades 1, 2 and 3 by {moves} from where it was in this recording. "
            "Positive is towards feather."
        )
    if weights or errors:
        yield _VERIFY
    elif findings.rotor_imbalance.state == "fault" and pitch.state == "unknown":
        yield from _steps_to_probe(findings, probe_deg)


def _steps_to_probe(findings: Findings, probe_deg: float) -> Iterator[str]:
    phasors = findings.rotor_imbalance.phasors.values()
    if any(phasor.phase_deg is None for phasor in phasors):
        yield "Add the rotor's azimuth to the signals, and record again at the present setting."
    probe = per_blade_text((probe_deg, -probe_deg / 2, -probe_deg / 2))
    yield f"Probe: offset the pitch of blades 1, 2 and 3 by {probe}, and record at a similar wind."
    yield "Run `rotorwatch rebalance --step BEFORE --step PROBE`, and set the offsets it gives."
    yield _VERIFY


def errors_on_the_way(status: Status) -> list[tuple[Offsets, str]]:
    """The pitch errors at a finished trim's earlier settings, worked back from the present ones.

    That holds only while the rotor stands as the trim left it; after that there are none.
    """
    pitch, plc = status.findings_by_kind.pitch_misalignment, status.trim.plc
    steps, now = status.trim.progress.steps, pitch.offsets_deg
    if not (steps and steps[-1].purpose == "commit" and plc and now):
        return []
    final = steps[-1].offsets_deg
    stands = all(abs(a - b) < 0.01 for a, b in zip(plc.applied_deg, final, strict=True))
    if not stands or pitch.state == "unknown" or pitch.level == "alarm":
        return []
    errors: list[tuple[Offsets, str]] = []
    for step in steps:
        is_new = step.number or not errors  # a return is at the first setting again
        if step.offsets_deg != final and is_new:
            one, two, three = (now[n] - final[n] + step.offsets_deg[n] for n in range(3))
            errors.append(((one, two, three), str(step.number or "")))
    return errors if all(is_drawable(sum(offsets)) for offsets, _ in errors) else []


def spread_text(step: TrimStep) -> str:
    if not (is_drawable(step.spread_deg) and is_drawable(step.uncertainty_deg)):
        return ABSENT
    return f"{step.spread_deg:.2f}° ± {SPREAD_PER_SIZE * step.uncertainty_deg:.2f}°"
