"""What the yaw monitor says."""

from collections.abc import Iterator

from edge.config.detection import Tolerances
from edge.monitors.finding import Finding, Size
from edge.words import is_number, number


class YawMisalignment(Finding, frozen=True, tag="yaw_misalignment"):
    angle_deg: float | None = None
    uncertainty_deg: float | None = None
    energy_loss_percent: float | None = None

    def size(self, tolerances: Tolerances) -> Size | None:
        if not is_number(self.angle_deg):
            return None
        return Size(abs(self.angle_deg), self.uncertainty_deg or 0.0, "°", tolerances.yaw_deg)

    def sizes(self, tolerances: Tolerances) -> Iterator[str]:
        if is_number(self.angle_deg):
            yield f"{self.angle_deg:+z.1f}° ± {number(self.uncertainty_deg, 2)}°"
            yield f"the tolerance is {tolerances.yaw_deg:g}°"


FINDINGS = (YawMisalignment,)
