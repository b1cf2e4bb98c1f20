"""The monitors, in the order in which they run: those that can distrust a signal come first."""

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.amplitude import AmplitudeMonitor
from edge.monitors.base import Monitor
from edge.monitors.bearing import BearingMonitor
from edge.monitors.imbalance import ImbalanceMonitor
from edge.monitors.load_sensor import LoadSensorMonitor
from edge.monitors.pitch_system import PitchSystemMonitor
from edge.monitors.yaw import YawMonitor

MONITORS: tuple[type[Monitor], ...] = (
    PitchSystemMonitor,
    LoadSensorMonitor,
    ImbalanceMonitor,
    YawMonitor,
    AmplitudeMonitor,
    BearingMonitor,
)


def build_monitors(config: Config, calibration: Calibration) -> list[Monitor]:
    return [monitor(config, calibration) for monitor in MONITORS]
