"""Talks to the PLC under test, in its own units: thousandths of a degree."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

from firmware_io import handshake
from firmware_io.commands import LinkError

TRIAL, COMMIT, REVERT = (handshake.KINDS[kind] for kind in ("trial", "commit", "revert"))
ENABLED, TRIAL_RUNS, CLEARED, MEMORY_LOST = 1, 2, 4, 8
SLOWEST_SCAN_S = 0.5  # that the handshake allows
ANSWER_S = 3 * SLOWEST_SCAN_S
LOOK_S = 0.05
RESTART_S = 120.0

Counts = tuple[int, ...]
ZERO: Counts = (0, 0, 0)


class Action(Enum):
    SWITCH_OFF = "Turn the enable switch off."
    SWITCH_ON = "Turn the enable switch on."
    FEATHER = "Make the PLC feather, as in a stop."
    MINIMUM_PITCH = "Set the pitch demand to the PLC's minimum pitch."
    WORKING_PITCH = "Set the pitch demand back to about 10°, and end any stop."
    HOLD_CLEAR = "Turn the clear input on, and leave it on."
    RELEASE_CLEAR = "Turn the clear input off."
    RESTART = "Cut the PLC's power, and start it again as it was."
    LOSE_MEMORY = "Reset the PLC so that it loses its retained memory, and start it again."


class Bench(Protocol):
    """The PLC and whoever stands beside it. Registers count from the handshake's first."""

    is_attended: bool

    def read(self, register: int, count: int) -> bytes: ...

    def write(self, register: int, data: bytes) -> None: ...

    def now_s(self) -> float: ...

    def pause(self, seconds: float) -> None: ...

    def ask(self, action: Action, meanwhile: Callable[[], object]) -> bool:
        """Whether it was done. Calls `meanwhile`, which takes a moment, until it knows."""

    def check_standstill(self) -> None:
        """Raises InputError if the rotor turns."""


@dataclass(frozen=True, kw_only=True)
class Declared:
    """What the PLC's programmer says of it."""

    max_offset: int = 3000
    max_step: int = 2000
    max_sum: int = 50
    max_rate_deg_s: float = 0.2
    heartbeat_s: float = 5.0
    is_positive_to_stall: bool = False


class Broken(Exception):
    """The PLC did not keep the rule."""


class Lacking(Exception):
    """The PLC does without a part that is optional."""


class Skipped(Exception):
    """The rule could not be tested."""


class Shown(NamedTuple):
    """The status block."""

    signature: int
    version: int
    scans: int
    flags: int
    sequence: int
    code: int
    committed: Counts
    trial: Counts
    applied: Counts
    rate: int

    @property
    def trial_runs(self) -> bool:
        return bool(self.flags & TRIAL_RUNS)

    @property
    def setting(self) -> tuple[Counts, Counts | None]:
        return self.committed, self.trial if self.trial_runs else None

    @property
    def is_at_zero(self) -> bool:
        return self.setting == (ZERO, None) and self.applied == ZERO

    def __str__(self) -> str:
        return (
            f"flags {self.flags:04b}, number {self.sequence}, code {self.code}, "
            f"committed {self.committed}, trial {self.trial}, applied {self.applied}"
        )


class Session:
    """It keeps the heartbeat going whenever it waits, unless it is `silent`."""

    def __init__(self, bench: Bench, declared: Declared) -> None:
        self.bench, self.declared = bench, declared
        self.transcript: list[str] = []
        self.is_guarded = True
        self._began_s = bench.now_s()
        self._beats, self._beaten_s, self._is_silent = 0, -1e9, False
        self._is_recognised = False

    def note(self, text: str) -> None:
        self.transcript.append(f"{self.bench.now_s() - self._began_s:7.2f} s  {text}")

    def look(self) -> Shown:
        self._is_recognised = False
        data = self.bench.read(handshake.STATUS, handshake.STATUS_COUNT)
        handshake.decode_status(data)  # which raises unless this is the handshake
        self._is_recognised = True
        signature, version, scans, flags, sequence, code, *rest = struct.unpack(">4HIH9hH", data)
        committed, trial, applied = (tuple(rest[first : first + 3]) for first in (0, 3, 6))
        return Shown(
            signature, version, scans, flags, sequence, code, committed, trial, applied, rest[9]
        )

    def write(self, register: int, data: bytes) -> None:
        if not self._is_recognised:
            self.look()
        if self.is_guarded:
            self.bench.check_standstill()
        self.bench.write(register, data)

    def frame(self, kind: int, offsets: Counts, number: int | None = None) -> bytes:
        """By default with the next number."""
        if number is None:
            judged = self.look().sequence
            number = handshake.next_sequence(judged, judged)
        return handshake.command_frame(kind, offsets, number)

    def put(self, frame: bytes) -> None:
        self.note("sent " + " ".join(map(str, struct.unpack(">H3hIH", frame))))
        self.write(handshake.COMMAND, frame)

    def send(self, kind: int, offsets: Counts, number: int | None = None) -> Shown:
        """The first status that shows its number."""
        self.put(frame := self.frame(kind, offsets, number))
        number = int.from_bytes(frame[8:12])
        shown = self.until(lambda now: now.sequence == number, ANSWER_S)
        self.expect(shown.sequence == number, f"command number {number} was not judged", shown)
        return shown

    def accepted(self, kind: int, offsets: Counts, number: int | None = None) -> Shown:
        shown = self.send(kind, offsets, number)
        self.expect(not shown.code, f"{_named(kind, offsets)} was refused", shown)
        return shown

    def refused(self, kind: int, offsets: Counts, code: int) -> None:
        before, shown = self.look(), self.send(kind, offsets)
        what = _named(kind, offsets)
        self.expect(shown.code == code, f"{what} must be refused with code {code}", shown)
        self.expect(shown.setting == before.setting, f"{what} was refused, yet acted on", shown)

    def ignored(self, frame: bytes, what: str) -> None:
        before = self.look()
        self.put(frame)
        old = (before.sequence, before.code, before.setting)
        shown = self.until(lambda now: (now.sequence, now.code, now.setting) != old, ANSWER_S)
        self.expect((shown.sequence, shown.code, shown.setting) == old, f"it took {what}", shown)

    def commit(self, offsets: Counts) -> Shown:
        self.accepted(TRIAL, offsets)
        self.reaches(offsets)
        return self.accepted(COMMIT, offsets)

    def reaches(self, offsets: Counts) -> Shown:
        """Waits for the ramp."""
        shown = self.look()
        ramp_s = distance(shown.applied, offsets) / max(shown.rate, 10)
        shown = self.until(lambda now: now.applied == offsets, 1.25 * ramp_s + ANSWER_S)
        self.expect(shown.applied == offsets, f"the applied offsets did not reach {offsets}", shown)
        return shown

    def go_to_zero(self) -> None:
        if self.look().setting != (ZERO, None):
            self.accepted(REVERT, ZERO)
        self.reaches(ZERO)

    def watch(self, seconds: float) -> Iterator[Shown]:
        """The last status is asked for after the time is up, however slow this machine is."""
        end_s = self.bench.now_s() + seconds
        while True:
            is_last = self.bench.now_s() >= end_s
            yield self.look()
            if is_last:
                return
            self.idle()

    def until(self, condition: Callable[[Shown], object], seconds: float) -> Shown:
        """The first status that meets the condition, or else the last."""
        for shown in self.watch(seconds):
            if condition(shown):
                break
        self.note(f"read {shown}")
        return shown

    def idle(self) -> None:
        now_s = self.bench.now_s()
        if self.is_guarded:
            self.bench.check_standstill()
        if not self._is_silent and now_s - self._beaten_s > self.declared.heartbeat_s / 10:
            self._beats, self._beaten_s = self._beats % 65535 + 1, now_s
            self.repeat_beat()
        self.bench.pause(LOOK_S)

    def repeat_beat(self) -> None:
        self.write(handshake.HEARTBEAT, self._beats.to_bytes(2))

    @contextmanager
    def silent(self) -> Iterator[None]:
        self._is_silent = True
        try:
            yield
        finally:
            self._is_silent = False

    def ask(self, action: Action) -> Shown:
        """The status a moment after it was done. The PLC may be away meanwhile."""
        self.note(f"asked: {action.value}")
        if not self.bench.ask(action, self._idle_patiently):
            raise Skipped("nobody did this: " + action.value)
        end_s = self.bench.now_s() + RESTART_S
        while not self._idle_patiently() and self.bench.now_s() < end_s:
            pass
        return self.until(lambda _: False, 2 * SLOWEST_SCAN_S)

    @contextmanager
    def during(self, action: Action, undo: Action) -> Iterator[Shown]:
        shown = self.ask(action)
        try:
            yield shown
        except (Broken, Lacking):
            self.ask(undo)
            raise
        self.ask(undo)

    def expect(self, is_true: object, fault: str, shown: Shown) -> None:
        if not is_true:
            raise Broken(f"{fault}; it shows {shown}")

    def _idle_patiently(self) -> bool:
        try:
            self.look()
            self.idle()
        except LinkError:
            self.bench.pause(LOOK_S)
            return False
        return True


def distance(first: Counts, second: Counts) -> int:
    return max(abs(a - b) for a, b in zip(first, second, strict=True))


def _named(kind: int, offsets: Counts) -> str:
    names = {code: name for name, code in handshake.KINDS.items()}
    return f"a {names.get(kind, f'command of kind {kind}')} with {offsets}"
