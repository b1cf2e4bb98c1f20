"""How much of each signal could be used."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from edge.outputs.summaries import FLAWS, SignalStatus
from edge.words import ABSENT, is_number, number, shown_unit, signal_title

__all__ = ["QualityRow", "quality_rows"]

_POOR_BELOW = 0.95


@dataclass(frozen=True, slots=True)
class QualityRow:
    title: str
    value: str
    usable: str
    flaws: str
    is_poor: bool


def quality_rows(signals: Mapping[str, SignalStatus]) -> Iterator[QualityRow]:
    for name, signal in signals.items():
        counts = {flaw.replace("_", " "): getattr(signal, flaw) for flaw in FLAWS}
        good = max(signal.samples - sum(counts.values()), 0)
        per_mille = 1000 * good // max(signal.samples, 1)  # so that 100 % means every sample
        factor, unit = shown_unit(name)
        value = ABSENT
        if is_number(signal.value):
            value = f"{number(signal.value * factor)}{' ' * (unit != '°')}{unit}"
        yield QualityRow(
            title=signal_title(name),
            value=value,
            usable=f"{per_mille / 10:g} %",
            flaws=", ".join(f"{count:,} {flaw}" for flaw, count in counts.items() if count),
            is_poor=per_mille < 1000 * _POOR_BELOW,
        )
