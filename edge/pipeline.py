"""The one way from samples to findings and proposals, for a bus, a file or the simulator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import msgspec

from edge import memory
from edge.bad_signals import BadSignal
from edge.calibration import Calibration
from edge.config import Config
from edge.diagnosis import diagnose, misled, with_bad_signals
from edge.findings import Finding, Findings
from edge.monitors import MONITORS
from edge.monitors.bearings.monitor import BearingMonitor
from edge.monitors.bearings.view import BearingView
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from edge.operating_state import OperatingState
from edge.preprocessing.front_end import FrontEnd, joined
from edge.preprocessing.orders import OrderTracker
from edge.trim.advice import for_the_crew
from edge.trim.proposal import Decision, Proposal, Standing, TrimProgress
from edge.trim.rebalancer import Rebalancer
from firmware_io.block import Block
from firmware_io.commands import PlcState
from firmware_io.errors import InputError


@dataclass(frozen=True, slots=True)
class Outcome:
    block: Block  # cleaned; its time counts from the first sample
    state: OperatingState
    findings: Findings
    decision: Decision
    progress: TrimProgress

    @property
    def proposal(self) -> Proposal | None:
        return self.decision.proposal


class Pipeline:
    """Has no clock, socket or file: time comes from the samples."""

    def __init__(
        self, config: Config, calibration: Calibration, *, hindsight: bool = False
    ) -> None:
        """`hindsight` is for recordings: see FrontEnd. Feed it through `advance`."""
        self.front_end = FrontEnd(config, hindsight=hindsight)
        self.orders = OrderTracker()
        self.bad_signals: tuple[BadSignal, ...] = ()  # as of the latest outcome
        self._config, self._given = config, calibration
        self._start_monitors(calibration)

    def step(
        self, block: Block, plc: PlcState | None = None, standing: Standing | None = None
    ) -> Outcome:
        """`plc` is the PLC's state as last read, positive towards feather.

        Without it and the audit trail's `standing`, the rebalancer waits and proposes nothing.
        """
        *earlier, last = outcomes = list(self.advance(block, plc, standing))
        if not earlier:
            return last
        block, state = joined([(outcome.block, outcome.state) for outcome in outcomes])
        halt = next(filter(None, (outcome.decision.halt for outcome in outcomes)), None)
        decision = msgspec.structs.replace(last.decision, halt=halt)
        return replace(last, block=block, state=state, decision=decision)

    def advance(
        self,
        block: Block,
        plc: PlcState | None = None,
        standing: Standing | None = None,
        *,
        more: Sequence[Block] = (),
    ) -> Iterator[Outcome]:
        """An outcome for each piece that the front end passes on.

        `more` go on from the block with the same signals, and are taken with it as one.
        """
        standing = standing or Standing()
        for piece, state in self.front_end.step(block, more):
            yield (outcome := self._outcome(piece, state, plc, standing))
            if outcome.decision.halt is not None:  # the trail hears of it only after the block
                standing = msgspec.structs.replace(standing, halted=outcome.decision.halt)

    def drain(self) -> Iterator[Outcome]:
        """At the end of a recording: the outcomes of the samples that were held back."""
        for piece, state in self.front_end.flush():
            yield self._outcome(piece, state, None, Standing())

    def finish(self) -> Findings:
        """The findings at the end of a recording, with any part-filled window used too."""
        for block, state in self.front_end.flush():
            found = self._monitor(block, state)
        for monitor in self.monitors:
            found.extend(with_bad_signals(monitor.finish() or (), monitor, block, state))
        return diagnose(found, state.individual_pitch)

    def stages(self) -> dict[str, memory.Stage]:
        """All that has memory, under the name that it is saved by."""
        return {
            **self.front_end.stages(),
            "orders": self.orders,
            "rebalancer": self.rebalancer,
            **{monitor.name: monitor for monitor in self.monitors},
        }

    def save(self) -> bytes:
        return memory.save(self.stages())

    def restore(self, data: bytes) -> None:
        memory.restore(self.stages(), data)
        self.rebalancer.forget_run()

    def resume(self, data: bytes, changes: memory.Changes) -> list[memory.Loss]:
        """Takes up, in a new pipeline, all that still holds. Discard it after an InputError."""
        losses = memory.resume(self.stages(), data, changes)
        for loss in losses:
            if loss.stage == "cleaner":
                raise InputError(f"the cleaner's clock, which all times count on: {loss.reason}")
        return losses

    def restart_spectra(self) -> None:
        self.orders = OrderTracker()

    def void(self) -> None:
        """Forget all that was learned of this rotor, as after work on a blade.

        The calibration that was given, which is of the turbine's type, stays.
        """
        self.restart_spectra()
        self._start_monitors(self._given)

    def bearing_views(self) -> tuple[BearingView, ...]:
        return next(m for m in self.monitors if isinstance(m, BearingMonitor)).views()

    def learned_calibration(self) -> Calibration | None:
        """The calibration with what live probes have taught, if they have."""
        learned, given = self.probed_monitor.learned(), self._given
        if learned is None:
            return None
        sections = given.sections | {self.probed_monitor.name: msgspec.to_builtins(learned)}
        return Calibration(turbine=given.turbine or self._config.turbine.name, sections=sections)

    def use_learned(self, learned: Calibration) -> None:
        """Goes on with what earlier probes taught, from `learned_calibration`."""
        name = self.probed_monitor.name
        if learned.sections.get(name) in (None, self.calibration.sections.get(name)):
            return
        before, sections = self.stages(), self._given.sections | {name: learned.sections[name]}
        self._start_monitors(msgspec.structs.replace(self._given, sections=sections))
        for key, stage in self.stages().items():
            stage.memory = before[key].memory

    def _start_monitors(self, calibration: Calibration) -> None:
        self.monitors = [monitor(self._config, calibration) for monitor in MONITORS]
        self.calibration = calibration
        self.probed_monitor = next(m for m in self.monitors if isinstance(m, ImbalanceMonitor))
        self.rebalancer = Rebalancer(self._config, self.probed_monitor.learned_from)

    def _outcome(
        self, block: Block, state: OperatingState, plc: PlcState | None, standing: Standing
    ) -> Outcome:
        findings = diagnose(self._monitor(block, state), state.individual_pitch)
        view = self.probed_monitor.view()
        decision = self.rebalancer.decide(findings, view, block, state, plc, standing)
        if decision.only_trusted_trim is not None:
            self.probed_monitor.forget_trials(decision.only_trusted_trim)
        progress = self.rebalancer.progress
        findings = for_the_crew(findings, progress.mechanical_error_deg)
        return Outcome(block, state, findings, decision, progress)

    def _monitor(self, block: Block, state: OperatingState) -> list[Finding]:
        self.orders.update(state)
        self.bad_signals = state.bad_signals
        found: list[Finding] = []
        for monitor in self.monitors:
            if any(misled(monitor, bad) for bad in state.too_late):
                monitor.memory = type(monitor)(self._config, self.calibration).memory
            found.extend(with_bad_signals(monitor.update(block, state), monitor, block, state))
            suspects = {
                name: finding.first_detected_s or 0.0
                for finding in found
                for name in finding.suspect_signals
            }
            if suspects != state.suspects:
                state = replace(state, suspects=suspects)
        return found
