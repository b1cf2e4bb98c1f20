"""A PLC in memory, on a clock of its own, with a crew that does as it is asked."""

from collections.abc import Callable

from sim_harness.conformance.session import Action
from sim_harness.plc import PlcLimits
from sim_harness.plc.scanned import ScannedPlc

WORKING_DEG = 10.0


class VirtualBench:
    is_attended = True

    def __init__(self, plc: ScannedPlc, limits: PlcLimits, scan_s: float = 0.05) -> None:
        self.plc, self._limits, self._scan_s = plc, limits, scan_s
        self._now_s = self._scanned_s = 0.0
        self._set_pitch(WORKING_DEG)
        plc.scan(scan_s)

    def read(self, register: int, count: int) -> bytes:
        return self.plc.read(register, count)

    def write(self, register: int, data: bytes) -> None:
        self.plc.write(register, data)

    def now_s(self) -> float:
        return self._now_s

    def pause(self, seconds: float) -> None:
        self._now_s += seconds
        while self._scanned_s + self._scan_s <= self._now_s + 1e-9:
            self._scanned_s += self._scan_s
            self.plc.scan(self._scan_s)

    def ask(self, action: Action, meanwhile: Callable[[], object]) -> bool:
        plc = self.plc
        match action:
            case Action.SWITCH_OFF | Action.SWITCH_ON:
                plc.enabled = action is Action.SWITCH_ON
            case Action.HOLD_CLEAR | Action.RELEASE_CLEAR:
                plc.clearing = action is Action.HOLD_CLEAR
            case Action.RESTART | Action.LOSE_MEMORY:
                plc.restart(retained=action is Action.RESTART)
            case Action.FEATHER:
                self._set_pitch(90.0)
            case Action.MINIMUM_PITCH:
                self._set_pitch(self._limits.min_pitch_deg)
            case Action.WORKING_PITCH:
                self._set_pitch(WORKING_DEG)
        meanwhile()
        return True

    def check_standstill(self) -> None:
        """It has no rotor."""

    def _set_pitch(self, towards_feather_deg: float) -> None:
        demand_deg = self._limits.pitch_sign * towards_feather_deg
        self.plc.demands_deg = (demand_deg, demand_deg, demand_deg)
