"""What the load-sensor monitor says."""

from collections.abc import Iterator

from edge.config.detection import Tolerances
from edge.monitors.finding import Finding, Size
from edge.words import is_number


class LoadSensor(Finding, frozen=True, tag="load_sensor"):
    blade: int | None = None
    fault: str | None = None
    gain: float | None = None
    offset_nm: float | None = None
    drift_nm_per_hour: float | None = None

    subject = "Blade load sensors"
    fault_title = "Load sensor fault"

    def size(self, tolerances: Tolerances) -> Size | None:
        if is_number(self.gain):
            return Size(round(100 * abs(self.gain - 1), 2), 0.0, "%")
        return Size(abs(self.offset_nm) / 1e3, 0.0, "kN·m") if is_number(self.offset_nm) else None

    def sizes(self, tolerances: Tolerances) -> Iterator[str]:
        if is_number(self.gain):
            side = "high" if self.gain > 1 else "low"
            yield f"it reads {100 * abs(self.gain - 1):.1f} % too {side}"


FINDINGS = (LoadSensor,)
