"""Puts all devices on one even grid. It has no clock, socket or thread of its own."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from firmware_io.block import Block, Burst, Floats
from firmware_io.devices import DeviceSettings, time_base_of
from firmware_io.fields import BIT_TABLES
from firmware_io.live.device_clock import DeviceClock
from firmware_io.live.series import STEPPED, SampleSeries
from firmware_io.reader import MAX_BACKLOG_S, Samples
from firmware_io.signals import SI_UNITS

HELD_BELOW_HZ = 1.0  # waiting for the next sample of a slower device would hold up the rest
LONGEST_RING_WAIT_S = 60.0
LONGEST_BLOCK_S = 2 * MAX_BACKLOG_S
# A dead neighbour's try holds up a polled device, and one hole would spoil 16 revolutions. These
# signals are used for their 1P and their means, which a straight line across it hardly changes.
_NEVER_PATCHED = ("_counts", "_demand", "valve_", "flap_", "edge_", *STEPPED)
_PATCHED = frozenset(name for name in SI_UNITS if not any(part in name for part in _NEVER_PATCHED))


class Aligner:
    """Time is the lead device's, and its samples are grid points. Host times count from 0."""

    def __init__(self, devices: Sequence[DeviceSettings]) -> None:
        self.lead = time_base_of(devices)
        self._devices = {device.name: device for device in devices if device.signals}
        fastest_hz = max([self.lead.rate_hz, *(d.rate_hz for d in self._devices.values())])
        # A multiple of the lead's rate that is high enough for no device to alias.
        self.rate_hz = self.lead.rate_hz * math.ceil(fastest_hz / self.lead.rate_hz - 0.1)
        self._scaled = self.lead.time_scale != 1
        on_line = Counter(device.endpoint for device in devices)
        self.series = {
            name: _series(device, shares_line=on_line[device.endpoint] > 1)
            for name, device in self._devices.items()
        }
        self.clocks = {
            name: DeviceClock(
                d.tick_s, d.counter.period if d.counter else None, 1 / d.rate_hz, self._scaled
            )
            for name, d in self._devices.items()
            if d.tick_s and not self._is_twin(d)
        }
        self._slow_rates_hz = {
            name: rate_hz
            for device in self._devices.values()
            for name, signal in device.signals.items()
            if (rate_hz := min(signal.rate_hz or math.inf, device.rate_hz)) < self.rate_hz
        }
        self._early: dict[str, list[Samples]] = {name: [] for name in self._devices}
        self.out_of_step: set[str] = set()  # synchronized devices whose counter does not fit
        # The host time at which each signal's newest good value in the blocks so far was taken.
        self.sampled_at = {name: -math.inf for d in self._devices.values() for name in d.signals}
        self._bursts: list[Burst] = []
        self._first: int | None = None  # grid indices
        self._next = 0
        self._restart = True

    @property
    def waiting_s(self) -> float:
        """How much of the lead's data has not been taken yet."""
        series = self.series.get(self.lead.name)
        if series is None or not len(series.times):
            return 0.0
        start_s = series.first_s if self._first is None else self._next / self.rate_hz
        return max(series.complete_s - start_s, 0.0)

    def add(self, name: str, samples: Samples) -> None:
        """Add the lead's samples first."""
        device = self._devices[name]
        if samples.ticks is not None and not (known := np.isfinite(samples.ticks)).all():
            samples = Samples(
                samples.arrival[known], samples.ticks[known], samples.values[:, known]
            )
        if not len(samples.arrival):
            return
        if samples.ticks is not None and self._is_twin(device):
            self._early[name] = [*self._early[name][-100:], samples]
            self._place_twins()
            return
        times = samples.arrival
        if samples.ticks is not None and (clock := self.clocks.get(name)):
            times = clock.place(samples.ticks, samples.arrival)
            if device is self.lead:
                self.series[name].add(times, samples.values)
                self._place_twins()
                return
            times = clock.to_host(times)
        self.series[name].add(self._from_host(times), samples.values)

    def add_burst(self, burst: Burst) -> None:
        """`burst.time_s` is the host time at which it was seen to be complete."""
        self._bursts = [*self._bursts[-15:], burst]

    def is_level(self, name: str) -> bool:
        """Whether this device has delivered as far as the lead has."""
        lead = self.series.get(self.lead.name)
        if lead is None or name not in self.series or not len(lead.times):
            return True
        series = self.series[name]
        return bool(len(series.times) and series.times[-1] >= lead.times[-1] - series.slack_s)

    def take(self, now: float, silent: Collection[str]) -> Block:
        """The grid as far as every device has delivered that is not given up as `silent`."""
        horizon_s = self._horizon(now, {*silent, *self.out_of_step})
        if self._first is None:
            start_s = self._start(now)
            if not start_s <= horizon_s < math.inf:
                return Block(np.empty(0), {})
            self._first = self._next = self._index_from(start_s)
        stop = self._next
        if horizon_s > -math.inf:
            stop = max(math.floor(horizon_s * self.rate_hz + 1e-3) + 1, stop)
        stop = self._stop_at_break(stop)
        grid = np.arange(self._next, stop) / self.rate_hz
        signals: dict[str, Floats] = {}
        for series in self.series.values():
            signals |= series.at(grid)
            if len(grid):
                self._note_sample_times(series.newest_s(float(grid[-1])), float(grid[-1]), now)
            series.forget_before(stop / self.rate_hz)
        time = np.arange(self._next - self._first, stop - self._first) / self.rate_hz
        self._next = stop
        if not len(time):
            return Block(time, signals, slow_rates_hz=self._slow_rates_hz)
        restart, self._restart = self._restart, False
        bursts = tuple(self._dated(burst, now, float(time[-1])) for burst in self._bursts)
        self._bursts = []
        return Block(time, signals, restart, self._slow_rates_hz, bursts)

    def _note_sample_times(self, taken_s: dict[str, float], end_s: float, now: float) -> None:
        times = np.array([*taken_s.values()])
        if self._scaled:  # a simulator waits for its reader, so the block's end is the present
            times += now - end_s
        elif clock := self.clocks.get(self.lead.name):
            times = clock.to_host(times)
        self.sampled_at.update(zip(taken_s, np.minimum(times, now).tolist(), strict=True))

    def _is_twin(self, device: DeviceSettings) -> bool:
        return bool(device is not self.lead and device.counter and device.counter.synchronized)

    def _place_twins(self) -> None:
        """A twin's counter means nothing until the lead's has been seen."""
        for name, batches in self._early.items():
            if batches and len(self.series[self.lead.name].times):
                for batch in batches:
                    self._place_twin(name, batch)
                batches.clear()
            elif batches and not self._scaled:
                self.out_of_step.add(name)

    def _place_twin(self, name: str, batch: Samples) -> None:
        assert batch.ticks is not None
        times = self.clocks[self.lead.name].seconds_at(batch.ticks)
        # Far from where it should be, one of the two counters was reset, or they are no twins.
        if self._scaled:
            fits = np.abs(times - self.series[self.lead.name].times[-1]) < MAX_BACKLOG_S
        else:
            late_s = self._from_host(batch.arrival) - times
            is_prompt = np.abs(late_s).min() < self._devices[name].patience_s
            fits = is_prompt & (late_s > -1.0) & (late_s < MAX_BACKLOG_S)
        self.series[name].add(times[fits], batch.values[:, fits])
        (self.out_of_step.discard if fits[-1] else self.out_of_step.add)(name)

    def _from_host(self, host_s: Floats) -> Floats:
        clock = self.clocks.get(self.lead.name)
        return clock.from_host(host_s) if clock else host_s

    def _now(self, host_s: float) -> float:
        return float(self._from_host(np.array(host_s)))

    def _index_from(self, time_s: float) -> int:
        return math.ceil(time_s * self.rate_hz - 1e-3)

    def _start(self, now: float) -> float:
        lead = self.series.get(self.lead.name)
        if lead is None:  # only bursts
            return self._now(now)
        if self._scaled:
            return lead.first_s
        # Where all that are there have begun: a ring reaches back before a sensor's first sample.
        begun = [series for series in self.series.values() if len(series.times)]
        prompt = [series for series in begun if not series.hold] or begun
        return max((series.first_s for series in prompt), default=math.inf)

    def _horizon(self, now: float, silent: Collection[str]) -> float:
        awaited = [
            series.complete_s
            for name, series in self.series.items()
            if (name not in silent and not series.hold) or (self._scaled and name == self.lead.name)
        ]
        if awaited:
            return min(awaited)
        ring = self.lead.ring
        if ring and all(name in silent for name in self.series):
            # Nobody is held up, and the ring may yet make the outage good.
            return self._now(now) - min(ring.slots / self.lead.rate_hz, LONGEST_RING_WAIT_S)
        return self._now(now)

    def _stop_at_break(self, stop: int) -> int:
        """A block never spans a break of unknown or great length; the next is marked instead."""
        clock = self.clocks.get(self.lead.name)
        while clock and clock.restarts and (resume := self._index_from(clock.restarts[0])) < stop:
            times = self.series[self.lead.name].times
            before = times[times < clock.restarts[0] - 0.5 / self.rate_hz]
            if len(before) and (end := self._index_from(float(before[-1])) + 1) > self._next:
                return end
            clock.restarts.popleft()
            self._next, self._restart = resume, True
        longest = round(LONGEST_BLOCK_S * self.rate_hz)
        if stop - self._next > longest and not self._scaled:
            self._next, self._restart = stop - longest, True
        return stop

    def _dated(self, burst: Burst, now: float, latest_s: float) -> Burst:
        length_s = max(map(len, burst.signals.values())) / burst.rate_hz
        age_s = length_s + (0.0 if self._scaled else now - burst.time_s)
        return replace(burst, time_s=max(latest_s - age_s, 0.0))


def _series(device: DeviceSettings, shares_line: bool) -> SampleSeries:
    hold = device.rate_hz < HELD_BELOW_HZ
    # Polls jitter, and two may be missed. A device that counts its samples has no such excuse.
    bridge_s = (1.5 if device.counts_samples else 3.5) / device.rate_hz
    return SampleSeries(
        {name: device.delay_s + signal.delay_s for name, signal in device.signals.items()},
        1 / device.rate_hz,
        device.patience_s if hold else bridge_s,
        hold=hold,
        patched=_PATCHED if shares_line and device.is_polled and not hold else (),
        stepped=[
            name
            for name, signal in device.signals.items()
            if signal.bit is not None or signal.table in BIT_TABLES
        ],
    )
