"""The stages before the monitors, for the pipeline and for all that learns from recordings."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from edge.config import Config
from edge.memory import Stage
from edge.operating_state import OperatingState, Revolutions
from edge.preprocessing.cleaner import CleanedBlock, Cleaner
from edge.preprocessing.operating import OperatingTracker
from edge.preprocessing.signal_checks.checker import SignalChecker
from firmware_io.block import Block, Burst, Floats

HINDSIGHT_S = 900.0  # longer than the slowest check takes

Prepared = tuple[Block, OperatingState]


class _Held(msgspec.Struct):
    time: Floats
    signals: dict[str, Floats]
    restart: bool
    slow_rates_hz: dict[str, float]

    def block(self, bursts: tuple[Burst, ...] = ()) -> Block:
        return Block(self.time, self.signals, self.restart, self.slow_rates_hz, bursts)


class _Waiting(msgspec.Struct):
    blocks: list[_Held] = []


class FrontEnd:
    """A block comes out in several pieces if a signal is set aside or taken back within it.

    With `hindsight` blocks come out late, so that a signal is set aside from when it went bad.
    Without, it is set aside from the moment that it is found.
    """

    learned_from = ()

    def __init__(self, config: Config, *, hindsight: bool = False) -> None:
        self.cleaner = Cleaner(config)
        self.checker = SignalChecker(config, HINDSIGHT_S if hindsight else 0.0)
        self.operating = OperatingTracker(config)
        self.memory = _Waiting()
        self._hindsight = hindsight

    def step(self, raw: Block, more: Sequence[Block] = ()) -> Iterator[Prepared]:
        block, waiting = self.cleaner.clean(raw, more), self.memory.blocks
        self._observe(block)
        if block.bursts or not self._hindsight:  # a burst is too large to keep waiting
            yield from self._release(block.bursts)
        while waiting and self.checker.is_settled(waiting[0].time):
            yield from self._pass_on(waiting.pop(0).block())

    def flush(self, *, in_haste: bool = False) -> Iterator[Prepared]:
        """All that was held back. `in_haste` is for a few seconds, too few to confirm a flaw."""
        self._observe(self.cleaner.flush())
        self.checker.conclude(in_haste=in_haste)
        yield from self._release(())

    def stages(self) -> dict[str, Stage]:
        return {
            "cleaner": self.cleaner,
            "signal_checks": self.checker,
            "waiting": self,
            "operating": self.operating,
        }

    def _observe(self, block: CleanedBlock) -> None:
        self.checker.observe(block, block.raw)
        held = _Held(block.time, dict(block.signals), block.restart, dict(block.slow_rates_hz))
        self.memory.blocks.append(held)

    def _release(self, bursts: tuple[Burst, ...]) -> Iterator[Prepared]:
        waiting = self.memory.blocks
        while waiting:
            held = waiting.pop(0)
            yield from self._pass_on(held.block(() if waiting else bursts))

    def _pass_on(self, block: Block) -> Iterator[Prepared]:
        for checked in self.checker.apply(block):
            set_aside = [bad.signal for bad in checked.bad_signals if bad.end_s is None]
            state = replace(
                self.operating.update(checked.block, set_aside),
                bad_signals=checked.bad_signals,
                as_read=checked.as_read,
                stood_in=checked.stood_in,
                now_s=checked.now_s,
                too_late=checked.too_late,
                individual_pitch=checked.individual_pitch,
            )
            yield checked.block, state


def prepared(blocks: Iterable[Block], config: Config) -> Iterator[Prepared]:
    """The blocks as a monitor would get them from a recording."""
    front_end = FrontEnd(config, hindsight=True)
    for block in blocks:
        yield from front_end.step(block)
    yield from front_end.flush()


def joined(pieces: Sequence[Prepared]) -> Prepared:
    """One block's pieces as a whole again, with what holds at its end."""
    if len(pieces) == 1:
        return pieces[0]
    blocks, states = zip(*pieces, strict=True)
    turns = [state.revolutions for state in states]

    def whole(parts: Sequence[object], field: str) -> np.ndarray:
        return np.concatenate([getattr(part, field) for part in parts])

    signals = {n: np.concatenate([b.signals[n] for b in blocks]) for n in blocks[0].signals}
    samples = {n: np.concatenate([each.samples[n] for each in turns]) for n in turns[0].samples}
    facts = (whole(turns, field) for field in ("end_s", "duration_s", "follows", "steady"))
    end_s, duration_s, follows, steady = facts
    return replace(blocks[0], time=whole(blocks, "time"), signals=signals), replace(
        states[-1],
        azimuth_rad=whole(states, "azimuth_rad"),
        speed_rad_s=whole(states, "speed_rad_s"),
        producing=whole(states, "producing"),
        steady=whole(states, "steady"),
        revolutions=Revolutions(end_s, duration_s, follows, steady, samples),
        as_read={},
    )
