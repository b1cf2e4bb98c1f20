"""Boils the samples down to the few readings that the gate judges."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from edge.findings import Findings
from edge.operating_state import OperatingState
from edge.trim.gate import Readings
from firmware_io.block import Block, Floats
from firmware_io.signals import SI_UNITS, per_blade

AVERAGING_S = 10.0
FLAGS = ("service_mode", "curtailed", "iced")
VIBRATIONS = tuple(name for name, unit in SI_UNITS.items() if unit == "m/s^2")
# Neither the gate nor the trim rests on these; the monitors that use them report their faults.
_OPTIONAL = ("valve_command", "valve_position", "flap_moment", "edge_moment", "air_density")
WATCHED = frozenset(name for name in SI_UNITS if not name.endswith(_OPTIONAL))


class _Average:
    """Mean and variance, with the past fading over AVERAGING_S."""

    def __init__(self) -> None:
        self.weight = self.total = self.squares = 0.0

    def add(self, values: Floats, weights: Floats, fading: float) -> None:
        total = float(values @ weights)
        if not math.isfinite(total):
            good = np.isfinite(values)
            values, weights = values[good], weights[good]
            total = float(values @ weights)
        self.weight = self.weight * fading + float(weights.sum())
        self.total = self.total * fading + total
        self.squares = self.squares * fading + float((values * weights) @ values)

    @property
    def mean(self) -> float:
        return self.total / self.weight if self.weight > 0 else math.nan

    @property
    def deviation(self) -> float:
        if not self.weight > 0:
            return math.nan
        return math.sqrt(abs(self.squares / self.weight - self.mean * self.mean))


class Meter:
    """A signal counts as present once it is configured or has been seen, and stays so."""

    def __init__(self, tower_hz: float | None, configured: Iterable[str] = ()) -> None:
        self._tower_hz = tower_hz
        self._ages_s = dict.fromkeys(sorted(WATCHED.intersection(configured)), math.inf)
        self._ages_s["the rotor's position"] = math.inf
        self._flags: dict[str, float] = {}
        self._averages = {name: _Average() for name in ("wind_speed", *VIBRATIONS)}
        self._producing = False
        self._rotor_hz = math.nan
        self._faults: tuple[str, ...] = ()

    def update(
        self, raw: Block, span_s: float, clean: Block, state: OperatingState, findings: Findings
    ) -> None:
        """`span_s` is how far `raw` moved time on. A pipeline that gives nothing back is stale."""
        self._faults = open_faults(findings, state)
        for name in self._ages_s:
            self._ages_s[name] += span_s
        for name in raw.signals:
            if name in WATCHED:
                self._ages_s.setdefault(name, math.inf)
        for name in FLAGS:  # taken raw: to the cleaner, a short pulse could be a spike
            if name in raw.signals and self._refresh(name, raw.time, raw.signals[name]):
                self._flags[name] = float(np.nanmax(np.abs(raw.signals[name])))
        if not len(clean):
            return
        self._producing = bool(state.producing[-1])
        self._rotor_hz = float(state.speed_rad_s[-1]) / math.tau
        self._refresh("the rotor's position", clean.time, state.azimuth_rad)
        weights = np.exp((clean.time - clean.time[-1]) / AVERAGING_S)
        fading = math.exp(-span_s / AVERAGING_S)
        for name, values in clean.signals.items():
            if name in self._ages_s and name not in FLAGS:
                self._refresh(name, clean.time, values)
            if name in self._averages:
                self._averages[name].add(values, weights, fading)

    def read(self, silence_s: float, sample_ages_s: Mapping[str, float]) -> Readings:
        """`silence_s` is the time since the newest sample arrived.

        `sample_ages_s` are by the samples' own times, where the source knows them: a sample that
        has just arrived may have waited long in a ring.
        """
        present = {
            name: max(age_s + silence_s, sample_ages_s.get(name, 0.0))
            for name, age_s in self._ages_s.items()
        }
        oldest = max(present, key=present.__getitem__)
        flags = {name: self._flags.get(name, math.nan) for name in FLAGS if name in present}
        shaking = [self._averages[name].deviation for name in VIBRATIONS if name in present]
        return Readings(
            data_age_s=present[oldest],
            oldest_signal=oldest if present[oldest] > silence_s else "every signal",
            producing=self._producing,
            rotor_hz=self._rotor_hz,
            tower_hz=self._tower_hz,
            wind=self._averages["wind_speed"].mean if "wind_speed" in present else None,
            vibration=float(np.max(shaking)) if shaking else None,  # NaN if any is
            service_mode=flags.get("service_mode"),
            curtailed=flags.get("curtailed"),
            iced=flags.get("iced"),
            faults=self._faults,
        )

    def _refresh(self, name: str, time: Floats, values: Floats) -> bool:
        """Notes the age of the newest good value, if there is one."""
        if len(values) and math.isfinite(values[-1]):
            self._ages_s[name] = 0.0
            return True
        good = np.flatnonzero(np.isfinite(values))
        if len(good):
            self._ages_s[name] = float(time[-1] - time[good[-1]])
        return bool(len(good))


def open_faults(findings: Findings, state: OperatingState) -> tuple[str, ...]:
    """What forbids a trim: faults of sensors and actuators, distrusted signals, and ice."""
    faults = [
        f"{finding.kind} fault" + (f" on blade {finding.blade}" if finding.blade else "")
        for finding in (findings.load_sensor, findings.pitch_system)
        if finding.state == "fault"
    ]
    suspects = [name for finding in findings.all() for name in finding.suspect_signals]
    faults = faults or [f"{name} is suspect" for name in suspects]
    faults += [
        f"{name} {bad.reason}"
        for name, bad in state.set_aside.items()
        if name in WATCHED and bad.kind != "missing"  # that is stale data
    ]
    mass = findings.mass_imbalance
    if mass.level == "alarm" or (mass.state == "fault" and mass.level is None and mass.onset_s):
        faults.append("the rotor has a mass imbalance, which may be ice, and ice spoils the lift")
    return tuple(faults)


def was_spoiled(state: OperatingState, since_s: float) -> tuple[str, ...]:
    """Signals that have given false values since then, even if they are well again."""
    return tuple(
        f"{bad.signal} was set aside during the run"
        for bad in state.bad_signals
        if bad.signal in WATCHED and bad.kind != "missing" and (bad.end_s or math.inf) > since_s
    )


def pitch_is_negative(block: Block, state: OperatingState) -> bool:
    """On every blade. One against the others is that signal's fault, which only shuts the gate."""
    flaws = {name: bad.kind for name, bad in state.set_aside.items()}
    pitches = [name for name in per_blade("pitch") if name in block.signals or name in flaws]
    return bool(pitches) and all(flaws.get(name) == "sign" for name in pitches)


def gauge_is_suspect(findings: Findings) -> bool:
    """A gauge may be failing, and its monitor has not made up its mind."""
    gauges = findings.load_sensor
    return (
        gauges.state == "unknown" and (gauges.statistic or 0) > (gauges.threshold or math.inf) / 2
    )
