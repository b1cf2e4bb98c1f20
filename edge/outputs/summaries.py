"""What reports and the status page show beside the findings, as plain values."""

import math

import msgspec

from edge.findings import Findings
from edge.preprocessing.cleaner import Cleaner
from edge.preprocessing.orders import OrderTracker
from firmware_io.block import Block

FLAWS = ("missing", "wild", "frozen", "saturated", "out_of_range")  # fields of SignalStatus


class SignalStatus(msgspec.Struct, frozen=True, kw_only=True):
    """The counts are of all samples so far."""

    value: float | None  # the newest, in SI units
    samples: int
    missing: int
    wild: int
    frozen: int
    saturated: int
    out_of_range: int


class OrderSpectrum(msgspec.Struct, frozen=True):
    orders: tuple[float, ...]
    amplitude: tuple[float, ...]
    revolutions: int


class TrendPoint(msgspec.Struct, frozen=True):
    """Names are such as `wind_m_s`, `1p.side_side_acceleration`, `mass_imbalance.grade`."""

    utc: str  # empty for a recording
    elapsed_s: float
    values: dict[str, float]

    def __hash__(self) -> int:
        return hash((self.utc, self.elapsed_s))


def signal_statuses(cleaner: Cleaner, newest: Block | None = None) -> dict[str, SignalStatus]:
    statuses = {}
    for name, quality in cleaner.quality().items():
        value = float(newest.signals[name][-1]) if newest and name in newest.signals else math.nan
        statuses[name] = SignalStatus(
            value=value if math.isfinite(value) else None,
            samples=quality.samples,
            missing=quality.missing,
            wild=quality.wild,
            frozen=quality.frozen,
            saturated=quality.saturated,
            out_of_range=quality.out_of_range,
        )
    return statuses


def order_spectra(orders: OrderTracker) -> dict[str, OrderSpectrum]:
    return {
        name: OrderSpectrum(
            tuple(found.orders.tolist()), tuple(found.amplitude.tolist()), found.revolutions
        )
        for name, found in orders.spectra().items()
    }


def finding_values(findings: Findings) -> dict[str, float]:
    """Every number in the findings but the times, by trend name."""
    values = {}
    for finding in findings.all():
        if finding.state != "unknown":
            values[f"{finding.kind}.fault"] = float(finding.state == "fault")
        for field, value in msgspec.structs.asdict(finding).items():
            name = f"{finding.kind}.{field}"
            if isinstance(value, float) and not field.endswith("_s"):
                values[name] = value
            elif isinstance(value, tuple) and all(isinstance(x, float) for x in value):
                values |= {f"{name}.{blade}": x for blade, x in enumerate(value, start=1)}
    return values
