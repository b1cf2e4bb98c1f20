"""A pitch signal to stand in for a sensor that has frozen."""

import msgspec
import numpy as np

from edge.monitors.pitch_system.features import Window
from edge.monitors.pitch_system.frames import FALL, PITCH, POSITION, RISE
from edge.monitors.pitch_system.residuals import Residuals

TRAVEL_DEG = (-5.0, 92.0)


class VirtualPitch(msgspec.Struct):
    """Dead reckoning from the oil that the valve has let through."""

    pitch_deg: float

    def advance(self, evidence: Residuals, blade: int, start: int, stop: int) -> None:
        valve, flow = evidence.model.valve, evidence.model.flow_deg_s
        if valve is None or flow is None:
            return
        spool = np.nan_to_num(evidence.frames.values[POSITION, blade, start:stop] - valve.offset)
        pitch, (low, high) = self.pitch_deg, TRAVEL_DEG
        for step in (spool * np.where(spool < 0, *flow) * evidence.frame_s).tolist():
            pitch += step
            pitch = low if pitch < low else high if pitch > high else pitch
        self.pitch_deg = pitch


def start_virtual_pitch(
    evidence: Residuals, blade: int, last: int, window: Window
) -> VirtualPitch | None:
    """None if the blade is taken to follow its demand.

    It does not if the loop is closed on the frozen sensor, and then the valve command follows the
    error that the sensor reports.
    """
    if window.command is None or evidence.model.flow_deg_s is None:
        return None
    asked = np.abs(window.error).mean() * max(np.abs(evidence.model.flow_deg_s))
    if np.abs(window.command).mean() < min(0.02 * asked, 0.5):
        return None
    values = evidence.frames.values[:, blade, last - 200 : last + 1]
    alive = np.flatnonzero((values[RISE] > 0) | (values[FALL] < 0))
    # The last live frame may hold the jump to the fixed value.
    good = max(int(alive[-1]) - 2, 0) if len(alive) else 0
    known = np.flatnonzero(~np.isnan(values[PITCH, good:]))
    virtual = VirtualPitch(float(values[PITCH, good + known[0]]))
    virtual.advance(evidence, blade, last - 200 + good + 1, last + 1)
    return virtual
