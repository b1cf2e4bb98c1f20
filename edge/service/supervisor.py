"""One turn of the closed loop, the same in the nacelle and in a simulation."""

from collections.abc import Callable, Iterable

from edge.config import Config
from edge.pipeline import Outcome, Pipeline
from edge.trim.approvals import Refused
from edge.trim.audit import Trail
from edge.trim.commander import Commander
from edge.trim.gate import Readings
from edge.trim.readings import Meter
from firmware_io.block import Block
from firmware_io.commands import PlcLink


class Supervisor:
    """Keeps the turbine's time: that of the samples, and through a silence that of `silence`.

    `silence()` gives the seconds since the newest sample arrived. `signals` are those that
    are configured, so that one whose device is down is stale, not absent.
    """

    def __init__(
        self,
        config: Config,
        pipeline: Pipeline,
        link: PlcLink | None,
        trail: Trail,
        *,
        signals: Iterable[str] = (),
        silence: Callable[[], float] = lambda: 0.0,
    ) -> None:
        self.pipeline = pipeline
        self._commander = None if link is None else Commander(config, link, trail)
        self.readings = Readings()
        self.now_s = 0.0
        self._config, self._silence = config, silence
        self._meter = Meter(config.turbine.tower_frequency_hz, signals)
        self._newest_s: float | None = None  # in the source's time
        self._sampled_s = 0.0  # the same moment in ours
        self._halt_shared: str | None = None

    @property
    def has_plc(self) -> bool:
        return self._commander is not None

    @property
    def commander(self) -> Commander:
        if self._commander is None:
            raise Refused("the config has no [plc] table")
        return self._commander

    def step(self, block: Block) -> Outcome:
        span_s = self._advance(block)
        plc = self._commander.look(self._tick()) if self._commander else None
        self.share_halt()
        outcome = self.pipeline.step(block, None if self._config.service.mode == "observe" else plc)
        self._meter.update(block, span_s, outcome.block, outcome.state, outcome.findings)
        self.readings = self._meter.read(self._silence())  # after the step, which may have stalled
        if self._commander:
            self._commander.act(self._tick(), outcome.proposal, self.readings, self._fresh)
        return outcome

    def share_halt(self) -> None:
        """The trail says whether trimming is halted; saved state may be older, or lost."""
        halted = self._commander.halted if self._commander else None
        if halted is not None and halted != self._halt_shared:
            self.pipeline.rebalancer.halt(halted)
        self._halt_shared = halted

    def void(self) -> None:
        """The pipeline forgets everything, so it must be told of a halt again."""
        self.pipeline.void()
        self._halt_shared = None

    def resume(self, actor: str) -> None:
        self.commander.resume(actor)
        self.pipeline.rebalancer.resume()
        self._halt_shared = None

    def _advance(self, block: Block) -> float:
        if not len(block):
            return 0.0
        start_s = float(block.time[0]) if self._newest_s is None else self._newest_s
        self._newest_s = float(block.time[-1])
        span_s = self._newest_s - start_s
        self._sampled_s = max(self._sampled_s + span_s, self.now_s)
        return span_s

    def _tick(self) -> float:
        self.now_s = max(self.now_s, self._sampled_s + self._silence())
        return self.now_s

    def _fresh(self) -> bool:
        return self._meter.read(self._silence()).data_age_s <= self._config.limits.max_data_age_s
