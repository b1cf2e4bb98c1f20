"""The PLC's logic joined to a turbine."""

import math
import threading
from typing import Protocol

import numpy as np

from firmware_io.block import Block, Floats
from firmware_io.commands import Command, Offsets, PlcState
from firmware_io.signals import per_blade
from sim_harness.plc.logic import ZERO, Judged, PlcLimits, TrimLogic

RAMP_STEP_S = 0.5
TRIMMED_STEP_S = 10.0  # how often a PLC that holds offsets looks for a shutdown


class Plant(Protocol):
    def advance(self, seconds: float) -> dict[str, Floats]: ...

    def set_trim(self, offsets_deg: Offsets) -> None: ...


class VirtualPlc:
    """A PlcLink that any thread may use. Time passes only in `advance`."""

    def __init__(
        self,
        plant: Plant | None = None,
        limits: PlcLimits | None = None,
        *,
        enabled: bool = True,
        committed_deg: Offsets = ZERO,
    ) -> None:
        self.plant = plant
        self.logic = TrimLogic(limits or PlcLimits(), enabled, committed_deg)
        self.time_s = 0.0
        self.write_requests = 0  # of any kind, heartbeats too
        self.log: list[Judged] = []
        self._lock = threading.RLock()

    @property
    def enabled(self) -> bool:
        return self.logic.enabled

    @enabled.setter
    def enabled(self, on: bool) -> None:
        with self._lock:
            self.logic.enabled = on
            self.logic.scan(0.0)

    @property
    def applied(self) -> list[Command]:
        return [entry.command for entry in self.log if entry.verdict == "applied"]

    @property
    def expiries(self) -> int:
        return self.logic.expiries

    def read(self) -> PlcState:
        with self._lock:
            return self.logic.state()

    def write(self, command: Command) -> None:
        with self._lock:
            self.write_requests += 1
            self.log.append(Judged(self.time_s, command, self.logic.judge(command)))

    def beat(self) -> None:
        with self._lock:
            self.write_requests += 1
            self.logic.beat()

    def watch(self, seconds: float) -> None:
        """Run the heartbeat's timer alone, for a caller that keeps it on another clock."""
        with self._lock:
            self.logic.watch(seconds)

    def restart(self) -> None:
        with self._lock:
            self.logic.restart()

    def advance(self, seconds: float, *, beating: bool = False) -> Block:
        """The plant's next samples. `beating` holds the heartbeat's timer still meanwhile."""
        parts = []
        while seconds > 1e-9:
            with self._lock:
                step = min(seconds, self._longest_step(beating))
                self.logic.scan(step)
                if self.plant is not None:
                    parts.append(self._drive(self.plant, step))
                if not beating:
                    self.logic.watch(step)
                self.time_s += step
            seconds -= step
        if not parts:
            return Block(np.empty(0), {})
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return Block(joined.pop("time"), joined)

    def _longest_step(self, beating: bool) -> float:
        logic = self.logic
        if logic.ramped != logic.target:
            step = RAMP_STEP_S
        else:
            step = math.inf if logic.committed == ZERO and not logic.trial else TRIMMED_STEP_S
        if logic.trial and not beating:
            step = min(step, max(logic.limits.heartbeat_s - logic.silent_s, 1e-3))
        return step

    def _drive(self, plant: Plant, seconds: float) -> dict[str, Floats]:
        applied = self.logic.applied
        plant.set_trim(applied)
        samples = plant.advance(seconds)
        count = len(samples["time"])
        for names in (per_blade("pitch_demand"), per_blade("pitch")):
            if count and all(name in samples for name in names):
                total = sum(math.degrees(samples[name][-1]) for name in names)
                self.logic.collective_deg = (total - sum(applied)) / 3
                break
        return samples
