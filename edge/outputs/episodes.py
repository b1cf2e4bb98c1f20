"""One stretch of a fault, and how to say it."""

from collections.abc import Sequence
from typing import Any

import msgspec

from edge.findings import WORST_FIRST, AnyFinding, Finding, Level, Severity
from edge.words import duration

CAUSES = ("pitch_misalignment", "mass_imbalance")  # of a `rotor_imbalance`
_LEFT_OUT = {*Finding.__struct_fields__, "readings", "assumed", "detectable_deg", "detectable_kgm"}


class FaultEpisode(msgspec.Struct, frozen=True, kw_only=True):
    """Times count from the first sample. The end is None while the fault lasts."""

    kind: str
    level: Level | None
    blade: int | None
    size: float | None
    size_unit: str | None
    tolerance: float | None  # in that unit
    start_s: float
    end_s: float | None
    start_time: str | None  # ISO 8601, if the files have dates
    end_time: str | None
    finding: AnyFinding  # the latest while it lasts; after that, the clearest

    @property
    def severity(self) -> Severity:
        return self.level or "fault"

    @property
    def excess(self) -> float:
        """Its size in tolerances, or 0 if it has none."""
        return self.size / self.tolerance if self.size and self.tolerance else 0.0

    @property
    def began(self) -> str:
        return moment(self.start_s, self.start_time)

    @property
    def ended(self) -> str | None:
        return None if self.end_s is None else moment(self.end_s, self.end_time)

    @property
    def when(self) -> str:
        return f"from {self.began} to {self.ended}" if self.ended else f"since {self.began}"

    def as_json(self) -> dict[str, Any]:
        """With the keys of its kind of finding, such as `spread_deg`."""
        keys = msgspec.structs.asdict(self)
        own = msgspec.structs.asdict(keys.pop("finding"))
        return keys | {key: value for key, value in own.items() if key not in _LEFT_OUT}


def moment(elapsed_s: float, iso_time: str | None) -> str:
    """To the minute, on the files' own clock."""
    if iso_time:
        return iso_time[:16].replace("T", " ")
    return duration(elapsed_s) if elapsed_s else "the start"


def to_tell(episodes: Sequence[FaultEpisode]) -> list[FaultEpisode]:
    """Worst first, and without the imbalances that a cause already tells of."""

    def is_told(imbalance: FaultEpisode) -> bool:
        return any(
            cause.kind in CAUSES
            and WORST_FIRST.index(cause.severity) <= WORST_FIRST.index(imbalance.severity) + 1
            and (imbalance.end_s is None or cause.start_s < imbalance.end_s)
            and (cause.end_s is None or (imbalance.end_s and imbalance.start_s < cause.end_s))
            for cause in episodes
        )

    told = [each for each in episodes if each.kind != "rotor_imbalance" or not is_told(each)]
    return sorted(told, key=lambda each: (WORST_FIRST.index(each.severity), -each.excess))
