"""A signal that was set aside: which, when, why, and the likely fix."""

from typing import Literal

import msgspec

from edge.words import duration

Flaw = Literal[
    "missing",  # no values at all
    "dead",  # zero, or nothing but noise
    "stuck",
    "sentinel",  # a marker such as -9999
    "unit",
    "sign",
    "zero",  # counted from another origin
    "rectified",  # a magnitude or an RMS
    "wrap",  # an angle that was interpolated across its wrap
    "axes",  # swapped or turned
    "rotating",  # from a sensor that turns with the rotor
    "disagrees",  # with the other signals, in none of these ways
]
STANDING_STILL: tuple[Flaw, ...] = ("dead", "stuck", "sentinel")
_AT_ONCE_S = 10.0


class BadSignal(msgspec.Struct, frozen=True, kw_only=True):
    """Times count from the first sample."""

    signal: str
    kind: Flaw
    start_s: float  # since when it is in doubt
    found_s: float
    end_s: float | None = None  # None while it lasts
    reason: str  # goes on from the signal's name: "reads 0 while the rotor turns"
    advice: str

    @property
    def when(self) -> str:
        start = "the start" if self.start_s < _AT_ONCE_S else duration(self.start_s)
        return f"from {start} " + ("on" if self.end_s is None else f"to {duration(self.end_s)}")

    @property
    def summary(self) -> str:
        verb = "is" if self.end_s is None else "was"
        return f"{self.signal} {self.reason}, and {verb} set aside {self.when}"

    def __str__(self) -> str:
        return f"{self.summary}: {self.advice}"
