"""The PLC's logic joined to a turbine."""

import math
import statistics
import threading
from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np
from msgspec.structs import replace

from firmware_io.block import Block, Floats
from firmware_io.commands import Command, Offsets, PlcState
from firmware_io.handshake import UnknownCommand
from firmware_io.signals import per_blade
from sim_harness.plc.logic import ZERO, Judged, PlcLimits, TrimLogic
from sim_harness.plc.recording import RecordingPlant
from sim_harness.turbine import Turbine

SHORT_STEP_S = 0.5  # while it ramps, or is near the minimum pitch
TRIMMED_STEP_S = 10.0  # how often a PLC that holds offsets looks for a shutdown
NEAR_DEG = 2.0


class Plant(Protocol):
    rate_hz: float

    def advance(self, seconds: float) -> dict[str, Floats]: ...

    def set_trim(self, offsets_deg: Offsets) -> None: ...


Cycle = Callable[[float, Offsets], Offsets]


@runtime_checkable
class PacedPlant(Plant, Protocol):
    """It keeps its own time, and calls the PLC at each step. `advance` gives what is ready."""

    start_trim_deg: Offsets

    def run_with(self, cycle: Cycle) -> None: ...


class VirtualPlc:
    """A PlcLink that any thread may use. Time passes only in `advance`, or in `cycle`.

    With a Turbine, the scenario's trim is the committed one and its minimum pitch holds too.
    """

    def __init__(
        self,
        plant: Plant | None = None,
        limits: PlcLimits | None = None,
        *,
        enabled: bool = True,
        committed_deg: Offsets | None = None,
    ) -> None:
        limits = limits or PlcLimits()
        if isinstance(plant, Turbine):
            committed_deg = committed_deg or plant.scenario.trim_deg
            lowest = max(limits.min_pitch_deg, plant.scenario.min_pitch_deg)
            limits = replace(limits, min_pitch_deg=lowest)
        if isinstance(plant, PacedPlant):
            committed_deg = committed_deg or plant.start_trim_deg
        self.plant = plant
        self.logic = TrimLogic(limits, enabled, committed_deg or ZERO)
        self.time_s = 0.0
        self.write_requests = 0  # of any kind, heartbeats too
        self.log: list[Judged] = []
        self._lock = threading.RLock()
        self._is_paced = isinstance(plant, PacedPlant)
        if isinstance(plant, PacedPlant):
            plant.run_with(self.cycle)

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
            self.judge(command)

    def judge(self, command: Command | UnknownCommand) -> None:
        """For a server that counts the write requests itself."""
        with self._lock:
            verdict = self.logic.judge(command)
            if isinstance(command, Command):
                self.log.append(Judged(self.time_s, command, verdict))

    def beat(self) -> None:
        with self._lock:
            self.write_requests += 1
            self.logic.beat()

    def watch(self, seconds: float) -> None:
        """Run the heartbeat's timer alone, for a caller that keeps it on another clock."""
        with self._lock:
            self.logic.watch(seconds)

    def restart(self, *, retained: bool = True) -> None:
        """`retained=False` is a download or a flat battery."""
        with self._lock:
            self.logic.restart(retained=retained)

    def clear(self) -> None:
        """A crew presses the clear input, and lets go."""
        with self._lock:
            self.logic.clearing = True
            self.logic.scan(0.0)
            self.logic.clearing = False

    def cycle(self, seconds: float, demands_deg: Offsets) -> Offsets:
        """One scan on the controller's demands. Returns the offsets to add to them."""
        with self._lock:
            self.logic.demands_deg = demands_deg
            self.logic.scan(seconds)
            self.time_s += seconds
            return self.logic.applied

    def advance(self, seconds: float, *, beating: bool = False) -> Block:
        """The plant's next samples. `beating` holds the heartbeat's timer still meanwhile."""
        if self.plant and self._is_paced:
            ready = self.plant.advance(seconds)
            return Block(ready.pop("time"), ready)
        restart = isinstance(self.plant, RecordingPlant) and self.plant.cross_break()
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
        joined = parts[0]
        if len(parts) > 1:
            joined = {name: np.concatenate([part[name] for part in parts]) for name in joined}
        slow_rates_hz = self.plant.slow_rates_hz if isinstance(self.plant, RecordingPlant) else {}
        return Block(joined.pop("time"), joined, restart, slow_rates_hz)

    def _longest_step(self, beating: bool) -> float:
        logic = self.logic
        sign = logic.limits.pitch_sign
        lowest_deg = min(sign * (logic.collective_deg + offset) for offset in logic.ramped)
        room_deg = lowest_deg - logic.limits.min_pitch_deg
        if logic.ramped == logic.target == logic.committed == ZERO:
            step = math.inf
        elif logic.ramped == logic.target and room_deg > NEAR_DEG:
            step = TRIMMED_STEP_S
        else:
            step = SHORT_STEP_S if self.plant or logic.ramped != logic.target else math.inf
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
                self.logic.collective_deg = statistics.median(
                    math.degrees(samples[name][-1]) - offset
                    for name, offset in zip(names, applied, strict=True)
                )
                break
        if not isinstance(plant, RecordingPlant):  # which no offset can change
            for name, offset in zip(per_blade("trim"), applied, strict=True):
                if name not in samples:
                    samples[name] = np.full(count, math.radians(offset))
        return samples
