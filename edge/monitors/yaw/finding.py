"""What the yaw monitor says."""

from collections.abc import Iterator

from edge.config.detection import Tolerances
from edge.monitors.finding import Finding
from edge.words import is_number, number


class YawMisalignment(Finding, frozen=True, tag="yaw_misalignment"):
    angle_deg: float | None = None
    uncertainty_deg: float | None = None
    energy_loss_percent: float | None = None

    def sizes(self, tolerances: Tolerances) -> Iterator[str]:
        if is_number(self.angle_deg):
            yield f"{self.angle_deg:+z.1f}° ± {number(self.uncertainty_deg, 2)}°"
            yield f"the tolerance is {tolerances.yaw_deg:g}°"


FINDINGS = (YawMisalignment,)
