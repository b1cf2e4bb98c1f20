"""What the pitch-system monitor says."""

from collections.abc import Iterator

from edge.config.detection import Tolerances
from edge.monitors.finding import Finding
from edge.words import is_number


class PitchSystem(Finding, frozen=True, tag="pitch_system"):
    blade: int | None = None
    fault: str | None = None
    first_named_s: float | None = None
    confidence: float | None = None
    virtual_pitch_deg: float | None = None  # stands in for a faulty sensor
    stop_advised: bool = False

    fault_title = "Pitch system fault"

    def sizes(self, tolerances: Tolerances) -> Iterator[str]:
        if is_number(self.virtual_pitch_deg):
            yield f"the blade's true pitch is estimated at {self.virtual_pitch_deg:.2f}°"

    def certainties(self) -> Iterator[str]:
        yield from Finding.certainties(self)
        if is_number(self.confidence):
            yield f"the cause is named with {100 * self.confidence:.0f} % confidence"


FINDINGS = (PitchSystem,)
