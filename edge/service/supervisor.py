"""One turn of the closed loop, the same in the nacelle and in a simulation."""

from collections.abc import Callable, Iterable, Mapping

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
    are configured, so that one whose device is down is stale, not absent. `sample_ages()` and
    `plc_age()` give the ages by the samples' own times, where the source knows them.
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
        sample_ages: Callable[[], Mapping[str, float]] = dict,
        plc_age: Callable[[], float] | None = None,
    ) -> None:
        self.pipeline = pipeline
        self._commander = None if link is None else Commander(config, link, trail, plc_age)
        self.readings = Readings()
        self.now_s = 0.0
        self._config, self._silence, self._sample_ages = config, silence, sample_ages
        self._meter = Meter(config.turbine.tower_frequency_hz, signals)
        self._newest_s: float | None = None  # in the source's time
        self._sampled_s = 0.0  # the same moment in ours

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
        commander = self._commander
        plc = commander.look(self._tick()) if commander else None
        outcome = self.pipeline.step(block, plc, commander.standing if commander else None)
        self._meter.update(block, span_s, outcome.block, outcome.state, outcome.findings)
        self.readings = self._read()  # after the step, which may have stalled
        if commander:
            commander.act(self._tick(), outcome.decision, self.readings, self._fresh)
        return outcome

    def resume(self, actor: str) -> None:
        self.commander.resume(actor)

    def _advance(self, block: Block) -> float:
        if not len(block):
            return 0.0
        start_s = float(block.time[0])
        if self._newest_s is not None:
            start_s = min(self._newest_s, start_s)  # a clock that is set back takes no time back
        self._newest_s = float(block.time[-1])
        span_s = max(self._newest_s - start_s, 0.0)
        self._sampled_s = max(self._sampled_s + span_s, self.now_s)
        return span_s

    def _tick(self) -> float:
        self.now_s = max(self.now_s, self._sampled_s + self._silence())
        return self.now_s

    def _read(self) -> Readings:
        return self._meter.read(self._silence(), self._sample_ages())

    def _fresh(self) -> bool:
        return self._read().data_age_s <= self._config.limits.max_data_age_s
