"""A real PLC, as a config describes it, with a person at the terminal."""

import math
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from edge.config import Config
from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.live import LiveSource
from firmware_io.modbus.master import Master
from sim_harness.conformance.session import Action

STANDSTILL_RPM = 0.1
WINDOW_S = 2.0
FIRST_SAMPLES_S, BLIND_S = 10.0, 10.0  # how long the rotor's speed may be unknown
_SIGNALS = ("rotor_speed", "generator_speed", "azimuth")
_UNSCALED = ("azimuth_counts", "azimuth_pulse")


class StandstillGuard:
    """Watches every signal that can show the rotor turning."""

    def __init__(self, source: LiveSource, gear_ratio: float | None) -> None:
        self._source, self._gear_ratio = source, gear_ratio or 1.0
        self._window: dict[str, list[float]] = {}
        self._judged_at: float | None = None
        self._began_at = time.monotonic()

    def check(self) -> None:
        """The first call waits for a whole window."""
        self._look(0.0)
        while self._judged_at is None:
            if time.monotonic() - self._began_at > FIRST_SAMPLES_S:
                problems = [each.problem for each in self._source.health() if each.problem]
                why = f": {problems[0]}" if problems else ""
                raise InputError(
                    f"cannot tell that the rotor stands still, as no speed arrives{why}"
                )
            self._look(0.2)
        if time.monotonic() - self._judged_at > BLIND_S:
            raise InputError("cannot tell that the rotor stands still, as its speed has stopped")

    def restart_watch(self) -> None:
        """While a crew works on the PLC, it may be off."""
        self._judged_at = time.monotonic()

    def _look(self, seconds: float) -> None:
        signals = self._source.read(seconds, seconds).signals
        count = max(round(WINDOW_S * self._source.rate_hz), 2)
        for name in (*_SIGNALS, *_UNSCALED):
            if name not in signals or not len(new := signals[name][np.isfinite(signals[name])]):
                continue
            window = self._window[name] = [*self._window.get(name, []), *new][-count:]
            if len(window) == count:
                if self._turns(name, np.array(window)):
                    raise InputError(f"the rotor is turning, by {name}; this test is for a bench")
                if name != "azimuth_pulse":  # which may be long in coming
                    self._judged_at = time.monotonic()

    def _turns(self, name: str, values: Floats) -> bool:
        if name in _UNSCALED:
            return bool(np.ptp(values) > (name == "azimuth_counts"))  # an encoder may dither
        speed_rad_s = np.mean(values) / (self._gear_ratio if name == "generator_speed" else 1)
        if name == "azimuth":
            speed_rad_s = np.ptp(np.unwrap(values)) / WINDOW_S
        return bool(abs(speed_rad_s) > STANDSTILL_RPM * math.pi / 30)


class ModbusBench:
    def __init__(
        self, master: Master, address: int, guard: StandstillGuard | None, is_attended: bool
    ) -> None:
        self.master, self.is_attended, self._guard = master, is_attended, guard
        self._address = master.device.locate(address, "holding")[1]

    def read(self, register: int, count: int) -> bytes:
        return self.master.read("holding", self._address + register, count)

    def write(self, register: int, data: bytes) -> None:
        self.master.write(self._address + register, data)

    def now_s(self) -> float:
        return time.monotonic()

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def ask(self, action: Action, meanwhile: Callable[[], object]) -> bool:
        if not self.is_attended:
            return False
        print(f"  {action.value} Then press Enter, or type s to skip: ", end="", flush=True)
        typed: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=lambda: typed.put(sys.stdin.readline()), daemon=True).start()
        while True:
            if self._guard:
                self._guard.restart_watch()
            if not typed.empty():
                break
            meanwhile()
        line = typed.get()
        self.is_attended = bool(line)  # the end of the input
        return self.is_attended and not line.strip().lower().startswith("s")

    def check_standstill(self) -> None:
        if self._guard:
            self._guard.check()


@contextmanager
def modbus_bench(config: Config, *, has_rotor: bool, is_attended: bool) -> Iterator[ModbusBench]:
    """Whatever `has_rotor` says, a speed that the config gives is watched."""
    if config.plc is None:
        raise InputError("the config needs a [plc] table, which says where the handshake is")
    names = {name for device in config.devices for name in device.signals}
    with ExitStack() as stack:
        guard = None
        if names & {*_SIGNALS, "azimuth_counts"}:
            source = stack.enter_context(LiveSource(config.devices))
            master = source.masters[config.plc.device]
            guard = StandstillGuard(source, config.turbine.gear_ratio)
        elif has_rotor:
            raise InputError(
                "cannot tell that the rotor stands still: the config has no speed or azimuth. "
                "Add one, or --no-turbine if the PLC is connected to none"
            )
        else:
            master = Master(next(each for each in config.devices if each.name == config.plc.device))
            stack.callback(master.line.close)
        yield ModbusBench(master, config.plc.address, guard, is_attended)
