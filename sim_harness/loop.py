"""The whole closed loop in memory: turbine, virtual PLC, pipeline, gate and commander."""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from edge.calibration import Calibration
from edge.config import Config
from edge.config.service import Mode
from edge.config.trim import Limits
from edge.pipeline import Outcome, Pipeline
from edge.service.supervisor import Supervisor
from edge.trim.audit import MemoryTrail
from firmware_io.commands import Offsets, PlcLink
from sim_harness.plc import Judged, Plant, PlcLimits, VirtualPlc

OPERATOR = "the harness"


def trimming(config: Config, mode: Mode = "auto") -> Config:
    """`config` with commands switched on, for a turbine that may lack the status flags."""
    unmeasured = (*config.limits.unmeasured, "service_mode", "curtailed", "iced")
    return replace(
        config,
        service=replace(config.service, mode=mode),
        limits=replace(config.limits, unmeasured=unmeasured),
    )


def spread(errors_deg: Iterable[float], offsets_deg: Offsets) -> float:
    """What is left between the blades when the offsets are added to their errors."""
    left = [error + offset for error, offset in zip(errors_deg, offsets_deg, strict=True)]
    return max(left) - min(left)


def breaches(log: Iterable[Judged], limits: Limits) -> list[str]:
    """What was wrong with the commands that reached a PLC, judged without the gate's code.

    The size of a step is left to the PLC, which alone knows where each one began.
    """
    found = []
    applied: set[int] = set()
    for entry in log:
        command = entry.command
        problems = {
            "too large": not all(abs(x) <= limits.max_offset_deg for x in command.offsets_deg),
            "does not sum to zero": abs(sum(command.offsets_deg))
            > limits.pitch_resolution_deg + 0.0015,  # three roundings on the wire
            "too long a step": "step" in entry.verdict,
            "applied twice": entry.verdict == "applied" and command.sequence in applied,
        }
        found += [f"{command}: {name}" for name, wrong in problems.items() if wrong]
        if entry.verdict == "applied":
            applied.add(command.sequence)
    return found


class ClosedLoop:
    """Steps of `step_s`; the PLC's heartbeat time-out is stretched to match.

    In `advise` mode, call `loop.commander.approve` between steps.
    """

    def __init__(
        self,
        plant: Plant,
        config: Config,
        calibration: Calibration | None = None,
        *,
        step_s: float = 10.0,
        plc_limits: PlcLimits | None = None,
    ) -> None:
        self.config, self.step_s = config, step_s
        limits = plc_limits or PlcLimits(
            max_offset_deg=config.limits.max_offset_deg,
            max_step_deg=config.limits.max_step_deg,
            rate_deg_s=config.limits.max_rate_deg_s,
            max_sum_deg=max(config.limits.pitch_resolution_deg, PlcLimits().max_sum_deg),
        )
        self.plc = VirtualPlc(plant, replace(limits, heartbeat_s=step_s - 1 + limits.heartbeat_s))
        self.trail = MemoryTrail()
        self.link: PlcLink = self.plc
        self._calibration = calibration or Calibration()
        self.restart()

    def restart(self, saved: bytes = b"") -> None:
        """As after a kill: the audit trail is kept, and the pipeline begins from `saved`."""
        self.pipeline = Pipeline(self.config, self._calibration)
        if saved:
            self.pipeline.restore(saved)
        self.supervisor = Supervisor(
            self.config, self.pipeline, self.link, self.trail, sample_ages=self.sample_ages
        )
        self.commander = self.supervisor.commander

    def sample_ages(self) -> dict[str, float]:
        """In memory, no sample waits."""
        return {}

    def step(self) -> Outcome:
        return self.supervisor.step(self.plc.advance(self.step_s))

    def run(self, seconds: float, until: Callable[[Outcome], bool] | None = None) -> Outcome:
        """At most `seconds` more. By default it ends once the trim is done or has halted."""
        end_s = self.plc.time_s + seconds
        while True:
            outcome = self.step()
            if self.plc.time_s >= end_s or (until or self._finished)(outcome):
                return outcome

    def breaches(self) -> list[str]:
        return breaches(self.plc.log, self.config.limits)

    def _finished(self, outcome: Outcome) -> bool:
        logic = self.plc.logic
        is_at_rest = logic.trial is None and logic.ramped == logic.target
        return outcome.progress.phase in ("done", "halted") and is_at_rest
