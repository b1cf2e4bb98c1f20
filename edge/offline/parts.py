"""Cuts a stream of blocks at places that depend on its samples alone."""

from collections.abc import Iterator

import msgspec
import numpy as np

from firmware_io.block import Block, Floats

_SHORTEST_S = 30.0
_SHARE_OF_SEEN = 1 / 12
_LONGEST_S = 1800.0
_LONGEST_WITH_BLADES_S = 600.0  # a gauge's or an actuator's fault can come and go in an hour
_BLADE_SIGNALS = ("_flap_moment", "_pitch_demand")
_MOST_SAMPLES = 1 << 16
_GAP = 5.0  # sample intervals

Part = list[Block]  # to be taken as one


class _Piece(msgspec.Struct, frozen=True):
    time: Floats
    signals: dict[str, Floats]
    restart: bool
    slow_rates_hz: dict[str, float]

    def goes_on_in(self, block: Block) -> bool:
        return (
            not block.restart
            and block.signals.keys() == self.signals.keys()
            and block.slow_rates_hz == self.slow_rates_hz
        )


class PartCutter(msgspec.Struct):
    """Parts start short, for a short recording's sake, and grow, since long ones cost less."""

    held: list[_Piece] = []
    seconds: float = 0.0  # of the samples given out, without the gaps
    last_s: float = -np.inf

    def cut(self, block: Block) -> Iterator[Part]:
        if self.held and (block.bursts or (len(block) and not self.held[0].goes_on_in(block))):
            yield from self.flush()
        if block.bursts:
            yield self._counted([block])
            return
        start = 0
        while start < len(block):
            first_s = self.held[0].time[0] if self.held else block.time[start]
            room = _MOST_SAMPLES - sum(len(piece.time) for piece in self.held)
            ahead = block.time[start : start + room]
            count = int(np.searchsorted(ahead, first_s + self._length_s(block)))
            piece = block.cut(start, start := start + max(count, not self.held))
            if len(piece):
                signals, rates = dict(piece.signals), dict(piece.slow_rates_hz)
                self.held.append(_Piece(piece.time, signals, piece.restart, rates))
            if start < len(block):
                yield from self.flush()

    def flush(self) -> Iterator[Part]:
        held, self.held = self.held, []
        if held:
            yield self._counted([Block(*msgspec.structs.astuple(piece)) for piece in held])

    def _length_s(self, block: Block) -> float:
        has_blades = any(name.endswith(_BLADE_SIGNALS) for name in block.signals)
        longest_s = _LONGEST_WITH_BLADES_S if has_blades else _LONGEST_S
        return min(max(self.seconds * _SHARE_OF_SEEN, _SHORTEST_S), longest_s)

    def _counted(self, part: Part) -> Part:
        before_s = -np.inf if part[0].restart else self.last_s
        time = np.concatenate([[before_s], *(block.time for block in part)])
        if len(steps := time[1:] - time[:-1]):
            first = np.sort(steps[:101])
            longest_s = _GAP * first[(len(first) - 1) // 2]
            self.seconds += float(steps[steps < longest_s].sum())
            self.last_s = float(time[-1])
        return part
