"""The rules of docs/plc-handshake.md. Each begins at zero offsets; its docstring states it."""

from collections.abc import Callable

from firmware_io.handshake import LAST_SEQUENCE, Refusal
from sim_harness.conformance.session import (
    ANSWER_S,
    CLEARED,
    COMMIT,
    ENABLED,
    MEMORY_LOST,
    REVERT,
    SLOWEST_SCAN_S,
    TRIAL,
    ZERO,
    Action,
    Broken,
    Counts,
    Lacking,
    Session,
    Skipped,
    distance,
)

MARGIN = 10  # either side of a limit, for a PLC that compares in floating point
RATE_TOLERANCE = 1.05

Rule = Callable[[Session], None]
RULES: list[Rule] = []


def rule(test: Rule) -> Rule:
    RULES.append(test)
    return test


def _offsets(plc: Session) -> tuple[Counts, Counts]:
    """Two settings that are well within the limits, and of each other."""
    unit = min(250, plc.declared.max_offset // 6, plc.declared.max_step // 6)
    return (4 * unit, -unit, -3 * unit), (2 * unit, unit, -3 * unit)


def _on_blade(blade: int, size: int) -> Counts:
    """The other two balance it."""
    offsets = [-(size // 2)] * 3
    offsets[blade], offsets[blade - 1] = size, size // 2 - size
    return tuple(offsets)


@rule
def scan_counter(plc: Session) -> None:
    """Register 2 changes at least every 0.5 s."""
    for _ in range(4):
        before = plc.look().scans
        for shown in plc.watch(1.2 * SLOWEST_SCAN_S):
            if shown.scans != before:
                break
        plc.expect(shown.scans != before, f"it stood still at {before}", shown)


@rule
def heartbeat(plc: Session) -> None:
    """A trial lives for as long as the heartbeat changes."""
    plc.accepted(TRIAL, _offsets(plc)[0])
    shown = plc.until(lambda now: not now.trial_runs, 2 * plc.declared.heartbeat_s + ANSWER_S)
    plc.expect(shown.trial_runs, "the trial ended in spite of the heartbeat", shown)


@rule
def trial(plc: Session) -> None:
    """A trial is shown and applied. Its offsets are absolute, and nothing is committed."""
    for offsets in _offsets(plc):
        shown = plc.accepted(TRIAL, offsets)
        plc.expect(shown.setting == (ZERO, offsets), f"the trial must be {offsets}", shown)
        plc.reaches(offsets)


@rule
def ramp(plc: Session) -> None:
    """Offsets move along a straight line, no faster than register 16 and the config allow."""
    offsets, shown = _offsets(plc)[0], plc.look()
    allowed = round(1000 * plc.declared.max_rate_deg_s)
    plc.expect(0 < shown.rate <= allowed, f"register 16 is {shown.rate}, not 1 to {allowed}", shown)
    began_s = plc.bench.now_s()
    plc.put(plc.frame(TRIAL, offsets))
    longest_s = 1.25 * offsets[0] / shown.rate + ANSWER_S
    for shown in plc.watch(longest_s):
        took_s, moved = plc.bench.now_s() - began_s, distance(shown.applied, ZERO)
        most = RATE_TOLERANCE * shown.rate * (took_s + SLOWEST_SCAN_S)
        plc.expect(moved <= most, f"it moved {moved / 1000}° in {took_s:.2f} s", shown)
        on_line = tuple(round(end * moved / offsets[0]) for end in offsets)
        plc.expect(distance(shown.applied, on_line) <= MARGIN, "it left the straight line", shown)
        if shown.applied == offsets:
            return
    plc.expect(False, "it is slower than register 16 says", shown)


@rule
def expiry(plc: Session) -> None:
    """Without the heartbeat a trial ends in plc.heartbeat_s, for good, and ramps back."""
    (committed, tried), limit_s = _offsets(plc), plc.declared.heartbeat_s
    plc.commit(committed)
    with plc.silent():
        plc.until(lambda _: False, limit_s / 2)  # the trial itself must restart the timer
        began_s = plc.bench.now_s()
        plc.accepted(TRIAL, tried)
        shown = plc.until(lambda now: not now.trial_runs, limit_s + ANSWER_S)
        lived_s = plc.bench.now_s() - began_s
    plc.expect(not shown.trial_runs, f"the trial still ran after {lived_s:.1f} s", shown)
    plc.expect(lived_s >= 0.9 * limit_s - SLOWEST_SCAN_S, f"it ended in {lived_s:.1f} s", shown)
    shown = plc.until(lambda now: now.trial_runs, ANSWER_S)
    plc.expect(not shown.trial_runs, "a late heartbeat brought the trial back", shown)
    plc.expect(shown.trial == ZERO, "registers 10 to 12 must be 0 without a trial", shown)
    plc.reaches(committed)


@rule
def stuck_heartbeat(plc: Session) -> None:
    """Writing the same value again is no heartbeat."""
    plc.accepted(TRIAL, _offsets(plc)[0])
    with plc.silent():
        for shown in plc.watch(plc.declared.heartbeat_s + 2 * ANSWER_S):
            if not shown.trial_runs:
                return
            plc.repeat_beat()
    plc.expect(False, "the trial lived on", shown)


@rule
def commit(plc: Session) -> None:
    """A commit stores the running trial's offsets and no others (code 6), and ends the trial."""
    offsets, others = _offsets(plc)
    plc.refused(COMMIT, offsets, Refusal.NO_SUCH_TRIAL)
    plc.accepted(TRIAL, offsets)
    plc.refused(COMMIT, others, Refusal.NO_SUCH_TRIAL)
    shown = plc.commit(offsets)
    plc.expect(shown.setting == (offsets, None), f"{offsets} must be committed", shown)
    with plc.silent():
        shown = plc.until(lambda now: now.applied != offsets, plc.declared.heartbeat_s + ANSWER_S)
    plc.expect(shown.applied == offsets, "committed offsets need no heartbeat", shown)


@rule
def revert(plc: Session) -> None:
    """A revert goes to the committed offsets or to zero, and nowhere else (code 7)."""
    committed, tried = _offsets(plc)
    plc.commit(committed)
    plc.accepted(TRIAL, tried)
    plc.refused(REVERT, tried, Refusal.NOT_A_RETREAT)
    for offsets in (committed, ZERO):
        plc.accepted(TRIAL, tried)
        shown = plc.accepted(REVERT, offsets)
        plc.expect(shown.setting == (offsets, None), f"it must go back to {offsets}", shown)
        plc.reaches(offsets)


@rule
def repeat(plc: Session) -> None:
    """A number that is not greater than the last is ignored. Numbers have 32 bits, and may skip."""
    offsets, others = _offsets(plc)
    number = (plc.look().sequence // 65536 + 2) * 65536 + 1
    if number > LAST_SEQUENCE:
        raise Skipped("the sequence numbers are nearly used up; restart the PLC")
    plc.accepted(REVERT, ZERO, number - 2)
    plc.accepted(TRIAL, offsets, number)
    plc.ignored(plc.frame(TRIAL, others, number), "the same number twice")
    plc.ignored(plc.frame(TRIAL, others, number - 3), "a frame that had been overtaken")
    plc.accepted(REVERT, ZERO)
    plc.ignored(plc.frame(TRIAL, offsets, number), "an old trial again")


@rule
def torn_write(plc: Session) -> None:
    """A frame with a wrong check word is ignored, and taken once it is whole."""
    offsets, others = _offsets(plc)
    plc.accepted(TRIAL, others)
    old, new = plc.frame(TRIAL, others, plc.look().sequence), plc.frame(TRIAL, offsets)
    plc.ignored(new[:12] + old[12:], "a frame without its check word")
    plc.ignored(old[:8] + new[8:], "a new number with the old offsets")
    plc.ignored(old[:4] + new[4:], "a frame with one old offset")
    plc.ignored(new[:12] + new[:11:-1] if new[12] != new[13] else old, "a swapped check word")
    plc.accepted(TRIAL, offsets)


@rule
def size_limit(plc: Session) -> None:
    """An offset beyond the limit is refused (code 3), on any blade and of either sign."""
    declared = plc.declared
    for blade in range(3):
        for sign in (1, -1):
            size = sign * (declared.max_offset + MARGIN)
            plc.refused(TRIAL, _on_blade(blade, size), Refusal.TOO_LARGE)
    most, stride = declared.max_offset - MARGIN, declared.max_step - MARGIN
    for size in (*range(stride, most, stride), most):
        plc.accepted(TRIAL, _on_blade(0, size))


@rule
def overflow(plc: Session) -> None:
    """Offsets whose size or sum overflows 16 bits are refused (code 3)."""
    for offsets in ((-32768, -32768, 0), (0, -32768, -32768), (32767, 32767, 2)):
        plc.refused(TRIAL, offsets, Refusal.TOO_LARGE)


@rule
def sum_limit(plc: Session) -> None:
    """Offsets that do not sum to zero are refused (code 4)."""
    one, two, three = _offsets(plc)[0]
    for sign in (1, -1):
        plc.refused(TRIAL, (one, two + sign * (plc.declared.max_sum + MARGIN), three), Refusal.SUM)
    plc.accepted(TRIAL, (one, two + max(plc.declared.max_sum - MARGIN, 0), three))


@rule
def step_limit(plc: Session) -> None:
    """Too long a step from the trial, or else from the committed offsets, is refused (code 5)."""
    declared = plc.declared
    start = -(min(declared.max_offset, declared.max_step) - MARGIN) // 2
    too_far = start + declared.max_step + MARGIN
    if too_far > declared.max_offset:
        raise Skipped("no step within the size limit is too long")
    plc.accepted(TRIAL, _on_blade(1, start))
    plc.refused(TRIAL, _on_blade(1, too_far), Refusal.STEP)
    plc.commit(_on_blade(1, start))
    plc.refused(TRIAL, _on_blade(1, too_far), Refusal.STEP)
    plc.accepted(TRIAL, _on_blade(1, too_far - 2 * MARGIN))


@rule
def unknown_kind(plc: Session) -> None:
    """A command of another kind changes nothing, and is refused (code 8†)."""
    offsets, others = _offsets(plc)
    plc.accepted(TRIAL, offsets)
    codes = set()
    for kind, asked in ((0, ZERO), (4, others), (257, others)):
        before = plc.look()
        plc.put(plc.frame(kind, asked))
        for shown in plc.watch(ANSWER_S):
            if shown.sequence != before.sequence:
                plc.expect(shown.code, f"kind {kind} was reported as applied", shown)
                break
        plc.expect(shown.setting == before.setting, f"it acted on kind {kind}", shown)
        codes.add(shown.code)
    if codes != {Refusal.UNKNOWN_KIND}:
        raise Lacking("it does nothing, but does not answer with code 8")


@rule
def enable_switch(plc: Session) -> None:
    """The switch ends a trial and refuses new ones (code 1). It hinders no revert."""
    committed, tried = _offsets(plc)
    plc.commit(committed)
    plc.accepted(TRIAL, tried)
    with plc.during(Action.SWITCH_OFF, Action.SWITCH_ON) as shown:
        plc.expect(not shown.flags & ENABLED, "bit 0 must be clear", shown)
        plc.expect(shown.setting == (committed, None), "only the trial must end", shown)
        plc.refused(TRIAL, tried, Refusal.DISABLED)
        plc.refused(COMMIT, tried, Refusal.DISABLED)
        plc.reaches(committed)
        plc.accepted(REVERT, ZERO)
        plc.reaches(ZERO)


@rule
def feathering(plc: Session) -> None:
    """Feathering drops all offsets at once, and refuses trials (code 2). Committed ones return."""
    committed, tried = _offsets(plc)
    plc.commit(committed)
    plc.accepted(TRIAL, tried)
    with plc.during(Action.FEATHER, Action.WORKING_PITCH) as shown:
        plc.expect(shown.applied == ZERO, "offsets are still applied", shown)
        plc.expect(shown.setting == (committed, None), "only the trial must end", shown)
        plc.refused(TRIAL, tried, Refusal.FEATHERED)
    plc.reaches(committed)


@rule
def minimum_pitch(plc: Session) -> None:
    """No offset takes a blade beyond the minimum pitch."""
    offsets = _offsets(plc)[0]
    plc.commit(offsets)
    with plc.during(Action.MINIMUM_PITCH, Action.WORKING_PITCH) as shown:
        clipped = (tuple(max(x, 0) for x in offsets), tuple(min(x, 0) for x in offsets))
        expected = clipped[plc.declared.is_positive_to_stall]
        plc.expect(distance(shown.applied, expected) <= MARGIN, f"it must apply {expected}", shown)


@rule
def clear_input(plc: Session) -> None:
    """The clear input† removes all offsets, sets bit 2, and refuses trials (code 9)."""
    committed, tried = _offsets(plc)
    plc.commit(committed)
    plc.accepted(TRIAL, tried)
    with plc.during(Action.HOLD_CLEAR, Action.RELEASE_CLEAR) as shown:
        if shown.setting == (committed, tried) and not shown.flags & CLEARED:
            raise Lacking("nothing happened, so a crew needs the PC to clear the offsets")
        plc.expect(shown.setting == (ZERO, None), "offsets are left", shown)
        plc.refused(TRIAL, tried, Refusal.CLEARING)
    shown = plc.reaches(ZERO)
    plc.expect(shown.flags & CLEARED, "bit 2 must stay until a command is applied", shown)
    shown = plc.accepted(REVERT, ZERO)
    plc.expect(not shown.flags & CLEARED, "bit 2 must end with an applied command", shown)


@rule
def restart(plc: Session) -> None:
    """Only the committed offsets outlive a restart, and the last command is not judged again."""
    committed, tried = _offsets(plc)
    plc.commit(committed)
    plc.accepted(TRIAL, tried)
    shown = plc.ask(Action.RESTART)
    plc.expect(shown.setting == (committed, None), f"only {committed} must be left", shown)
    plc.expect(shown.sequence == 0, "the sequence number must be 0", shown)
    plc.expect(not shown.flags & MEMORY_LOST, "bit 3 must be clear", shown)
    plc.reaches(committed)


@rule
def lost_memory(plc: Session) -> None:
    """Without its retained memory it starts at zero offsets, and sets bit 3†."""
    plc.commit(_offsets(plc)[0])
    shown = plc.ask(Action.LOSE_MEMORY)
    plc.expect(shown.is_at_zero, "it must start at zero", shown)
    if not shown.flags & MEMORY_LOST:
        raise Lacking("it starts at zero, but does not set bit 3")
    shown = plc.accepted(REVERT, ZERO)
    plc.expect(not shown.flags & MEMORY_LOST, "bit 3 must end with an applied command", shown)


@rule
def last_number(plc: Session) -> None:
    """Numbers are unsigned, and after the last comes 1†."""
    if not plc.bench.is_attended:
        raise Skipped("a PLC that lacks this would need a restart")
    for number in (2**31 - 1, 2**31, LAST_SEQUENCE):
        if number > plc.look().sequence:
            plc.accepted(REVERT, ZERO, number)
    try:
        plc.accepted(REVERT, ZERO, 1)
    except Broken:
        plc.ask(Action.RESTART)
        raise Lacking("after the last number it takes no command until a restart") from None
