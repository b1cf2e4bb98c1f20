"""What every finding has. The structs are the JSON of `analyze --json`."""

from collections.abc import Iterator
from typing import ClassVar, Literal, NamedTuple

import msgspec

from edge.config.detection import Tolerances
from edge.words import is_number

State = Literal["ok", "fault", "unknown"]
Level = Literal["note", "alarm"]
Severity = Literal["alarm", "fault", "note", "unknown", "ok"]  # `fault`: its size is not known yet
WORST_FIRST: tuple[Severity, ...] = ("alarm", "fault", "note", "ok", "unknown")


class Size(NamedTuple):
    """The one number by which faults of a kind are compared."""

    value: float
    uncertainty: float
    unit: str
    tolerance: float | None = None


class Finding(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind"):
    """Times count from the first sample. An uncertainty is a 95 % half-width."""

    state: State = "unknown"
    level: Level | None = None  # of a fault, once its size is known
    reason: str = ""  # the evidence; for `unknown`, what is lacking
    advice: str | None = None  # what to do; for `unknown`, what would settle it
    first_detected_s: float | None = None
    onset_s: float | None = None  # when it began, if it began while we watched
    statistic: float | None = None  # the deciding test's value now, for trends
    threshold: float | None = None
    suspect_signals: tuple[str, ...] = ()  # what the other monitors must not believe

    only_gains_fields: ClassVar[bool] = True  # so one in saved state needs no migration

    # Headings, where the kind's own name will not do.
    subject: ClassVar[str | None] = None
    fault_title: ClassVar[str | None] = None

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def severity(self) -> Severity:
        """State and level in one word, for every output."""
        return (self.level or "fault") if self.state == "fault" else self.state

    def size(self, tolerances: Tolerances) -> Size | None:
        return None

    def sizes(self, tolerances: Tolerances) -> Iterator[str]:
        """How much, in words, so far as `reason` does not say it."""
        return iter(())

    def certainties(self) -> Iterator[str]:
        """How sure a fault is, in words."""
        if is_number(self.statistic) and is_number(self.threshold):
            if self.statistic < self.threshold:
                yield "it was beyond doubt when it was found, and has weakened since"
            else:
                yield "certain" if self.statistic > 2 * self.threshold else "sure"
