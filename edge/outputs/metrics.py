"""A status in Prometheus's text format."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import get_args

from prometheus_client import Metric, generate_latest
from prometheus_client.registry import Collector

from edge.findings import Severity
from edge.outputs.status import Status
from edge.outputs.summaries import FLAWS
from edge.trim.states import Phase
from edge.words import is_number, plain

__all__ = ["CONTENT_TYPE", "metrics_text"]

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Samples = Iterable[tuple[dict[str, str], float | None]]

_DEVICE_COUNTS = {
    "samples": "Samples received.",
    "lost_samples": "Samples overwritten in the ring, or damaged on the line.",
    "missed_polls": "Polls that were not made in time.",
    "errors": "Requests that failed.",
}


def metrics_text(status: Status, age_s: float) -> bytes:
    return generate_latest(_StatusCollector(status, age_s))


@dataclass(frozen=True)
class _StatusCollector(Collector):
    """A value that is not known has no sample, so that it is never taken for zero."""

    status: Status
    age_s: float

    def collect(self) -> Iterator[Metric]:
        for part in (self._service, self._findings, self._sizes, self._trim, self._data):
            yield from part()

    def _service(self) -> Iterator[Metric]:
        status, store = self.status, self.status.store
        yield self._family("info", "The service's mode.", [({"mode": status.mode}, 1)])
        yield self._one("status_age_seconds", "Since the pipeline's last step.", self.age_s)
        yield self._family("steps", "Steps of the pipeline.", [({}, status.steps)], "counter")
        yield self._one("store_ok", "1 if the store can be written.", store.problem is None)
        yield self._one("store_used_bytes", "The store's size.", 1e6 * store.used_megabytes)
        yield self._one("store_limit_bytes", "The store's cap.", 1e6 * store.max_megabytes)

    def _findings(self) -> Iterator[Metric]:
        findings = self.status.findings
        states = (
            ({"kind": finding.kind, "state": tone}, finding.severity == tone)
            for finding in findings
            for tone in get_args(Severity)
        )
        yield self._family("finding", "1 for the state that a finding is in.", states)
        blades = (({"kind": f.kind}, getattr(f, "blade", None)) for f in findings)
        yield self._family("finding_blade", "The blade that a fault names.", blades)
        for name in ("statistic", "threshold"):
            values = (({"kind": finding.kind}, getattr(finding, name)) for finding in findings)
            yield self._family(f"finding_{name}", f"The {name} of the deciding test.", values)
        stop = self.status.findings_by_kind.pitch_system.stop_advised
        yield self._one("stop_advised", "1 if a pitch system fault calls for a stop.", stop)

    def _sizes(self) -> Iterator[Metric]:
        found = self.status.findings_by_kind
        pitch, mass, yaw = found.pitch_misalignment, found.mass_imbalance, found.yaw_misalignment
        yield self._family("pitch_error_degrees", "The error present.", _blades(pitch.offsets_deg))
        yield self._one("pitch_spread_degrees", "Between the blades.", pitch.spread_deg)
        yield self._one("mass_imbalance_kilogram_meters", "Its size.", mass.imbalance_kgm)
        yield self._one("balance_grade", "The ISO 21940 grade, in mm/s.", mass.grade)
        yield self._one("yaw_error_degrees", "The yaw misalignment.", yaw.angle_deg)

    def _trim(self) -> Iterator[Metric]:
        trim, step = self.status.trim, self.status.trim.pending
        now = "halted" if trim.halted else trim.progress.phase
        phases = (({"phase": phase}, phase == now) for phase in get_args(Phase))
        yield self._family("trim_phase", "1 for the phase that the trim is in.", phases)
        yield self._one("trim_halted", "1 until an operator resumes it.", trim.halted is not None)
        yield self._one("trim_steps_left", "Of the budget.", trim.steps_left)
        applied = _blades(trim.plc.applied_deg if trim.plc else None)
        yield self._family("trim_applied_degrees", "The offset that the PLC applies.", applied)
        waits = bool(step and step.needs_approval and not step.approved_by)
        yield self._one("approval_pending", "1 if a step waits for an operator.", waits)
        yield self._one("gate_open", "1 if nothing speaks against a command.", trim.gate_open)
        checks = sorted({objection.check for objection in trim.objections})
        failing = (({"check": check}, 1) for check in checks)
        yield self._family("gate_objection", "1 for each check that keeps the gate shut.", failing)

    def _data(self) -> Iterator[Metric]:
        status, reading = self.status, self.status.readings.get
        yield self._one("data_fresh", "1 if every signal is recent.", status.data_fresh)
        yield self._one("wind_meters_per_second", "The wind speed.", reading("wind_m_s"))
        yield self._one("rotor_speed_rpm", "The rotor speed.", reading("rotor_rpm"))
        yield self._one(
            "vibration_meters_per_second_squared", "The nacelle's RMS.", reading("vibration_m_s2")
        )
        devices = [({"device": device.name}, device) for device in status.devices]
        up = ((labels, device.state == "ok") for labels, device in devices)
        yield self._family("device_up", "1 if the device delivers.", up)
        rates = ((labels, device.rate_hz) for labels, device in devices)
        yield self._family("device_rate_hertz", "Samples a second, lately.", rates)
        for name, meaning in _DEVICE_COUNTS.items():
            counts = ((labels, getattr(device, name)) for labels, device in devices)
            yield self._family(f"device_{name}", meaning, counts, "counter")
        signals = status.signals.items()
        seen = (({"signal": name}, signal.samples) for name, signal in signals)
        yield self._family("signal_samples", "Samples of a signal.", seen, "counter")
        flawed = (
            ({"signal": name}, sum(getattr(signal, flaw) for flaw in FLAWS))
            for name, signal in signals
        )
        yield self._family("signal_rejected", "Samples that were unusable.", flawed, "counter")
        kinds = {bad.signal: bad.kind for bad in status.bad_signals if bad.end_s is None}
        aside = (({"signal": name, "kind": kind}, 1) for name, kind in kinds.items())
        yield self._family("signal_bad", "1 for each signal that is set aside now.", aside)
        yield self._one("signals_set_aside", "How many signals are set aside now.", len(kinds))

    def _one(self, name: str, meaning: str, value: float | None) -> Metric:
        return self._family(name, meaning, [({}, value)])

    def _family(self, name: str, meaning: str, samples: Samples, kind: str = "gauge") -> Metric:
        metric = Metric(f"rotorwatch_{name}", meaning, kind)
        sample_name = metric.name + ("_total" if kind == "counter" else "")
        for own, value in samples:
            if is_number(value):
                labels = {"turbine": self.status.turbine} | own
                texts = {key: plain(text) for key, text in labels.items()}
                metric.add_sample(sample_name, texts, float(value))
        return metric


def _blades(values: Iterable[float] | None) -> Samples:
    return (({"blade": str(blade)}, value) for blade, value in enumerate(values or (), start=1))
