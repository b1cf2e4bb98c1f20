"""From a track's estimate to a finding."""

import math

from edge.config import Config
from edge.monitors.finding import Level
from edge.monitors.thresholds import normal_threshold, risk_per_test
from edge.monitors.yaw.finding import YawMisalignment
from edge.monitors.yaw.model import SourceModel
from edge.monitors.yaw.periods import PERIOD_S, Source
from edge.monitors.yaw.tracking import YawEstimate, YawHistory

_LEAST_DEG = 2.0  # veer, wakes and terrain load a well aligned rotor as much as this
_OK_IF_IT_WOULD_SEE = 2.5  # times the tolerance
_PERIODS_IN_A_TEST = 6
_SURE_OF_A_CHANGE = 4.0
_SURE_OF_AN_ONSET = 3.0
_SOURCES = {
    "blades": "the blades' 1P flap moment",
    "shaft": "the shaft's mean moments",
    "blades_and_pitch": "the blades' 1P of flap moment and pitch",
    "pitch": "the 1P of individual pitch control",
}


class Judge:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.least_deg = min(_LEAST_DEG, config.tolerances.yaw_deg)

    def threshold(self, estimate: YawEstimate) -> float:
        """A longer window makes a new test less often."""
        seconds = PERIOD_S * min(estimate.periods, _PERIODS_IN_A_TEST)
        return normal_threshold(risk_per_test(self.config.detection, seconds, trials=2))

    def review(self, track: YawHistory, model: SourceModel) -> float | None:
        """Opens or clears the track's fault. If the error has changed, returns since when."""
        windows = track.windows(model)
        row, change_z = windows.change()
        changed_s = None
        if track.detected_s is not None and change_z > _SURE_OF_A_CHANGE:
            changed_s = float(track.history.start_s[row])
        elif track.detected_s is None:
            found = windows.since(windows.strongest(self.least_deg))
            if found.z > self.threshold(found) and abs(found.angle) > self.least_deg:
                track.detected_s = track.last_s
                if change_z > _SURE_OF_AN_ONSET and self._was_absent(windows.before(row), found):
                    changed_s = float(track.history.start_s[row])
        if changed_s is not None:
            track.forget_before(changed_s)
        self.reconsider(track, model)
        return changed_s

    def _was_absent(self, before: YawEstimate, found: YawEstimate) -> bool:
        return before.angle / found.angle < 0.3

    def reconsider(self, track: YawHistory, model: SourceModel) -> None:
        if track.detected_s is not None and len(track.history):
            now = track.windows(model).since(0)
            if now.z > self.threshold(now) / 2 and abs(now.angle) > 0.75 * self.least_deg:
                return
        track.detected_s = None

    def finding(self, track: YawHistory, model: SourceModel, source: Source) -> YawMisalignment:
        windows = track.windows(model)
        now = windows.since(0)
        angle = uncertainty = loss = None
        if model.has_degrees:
            angle = now.angle
            uncertainty = _student_95(windows.freedom) * math.hypot(now.sigma_of_size, 0.04 * angle)
        if track.detected_s is None:
            return self._no_fault(now, source, angle, uncertainty)

        level: Level | None = None
        reason = f"{_SOURCES[source]} shows a sideways load that shear does not explain"
        advice = "check the wind vane's alignment"
        if angle is None:
            advice += "; calibrate with --yawed to get degrees"
        else:
            level = "alarm" if abs(angle) > self.config.tolerances.yaw_deg else "note"
            kept = math.cos(math.radians(min(abs(angle), 90))) ** self.config.yaw.loss_exponent
            loss = 100 * (1 - kept)
            reason += f": {angle:+.1f}° of yaw, which costs {loss:.1f} % below rated power"
        return YawMisalignment(
            state="fault",
            level=level,
            reason=reason,
            advice=advice,
            first_detected_s=track.detected_s,
            onset_s=track.onset_s,
            statistic=now.z,
            threshold=self.threshold(now),
            angle_deg=angle,
            uncertainty_deg=uncertainty,
            energy_loss_percent=loss,
        )

    def _no_fault(
        self, now: YawEstimate, source: Source, angle: float | None, uncertainty: float | None
    ) -> YawMisalignment:
        """`ok` needs evidence against an error, not just a lack of evidence for one."""
        tolerance = self.config.tolerances.yaw_deg
        would_see = self.threshold(now) * now.sigma < _OK_IF_IT_WOULD_SEE * tolerance
        is_ok = would_see and (now.z < self.threshold(now) / 2 or abs(now.angle) < self.least_deg)
        reason = f"{_SOURCES[source]} is as in the calibration"
        if not is_ok:
            reason = f"{_SOURCES[source]} has not yet settled it; turbulence hides the mean"
        return YawMisalignment(
            state="ok" if is_ok else "unknown",
            reason=reason,
            advice=None if is_ok else "record more below rated wind, or calibrate on more",
            statistic=now.z,
            threshold=self.threshold(now),
            angle_deg=angle,
            uncertainty_deg=uncertainty,
        )


def _student_95(freedom: float) -> float:
    """The two-sided 95 % point of Student's t, within 2 % from two degrees of freedom on."""
    return 1.96 + 2.4 / freedom + 4.4 / freedom**2
