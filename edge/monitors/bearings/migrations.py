"""From each earlier layout of the bearing monitor's saved state to the next."""

from typing import Any

from edge.memory import added, converted

_ENVELOPE = "watches.*.envelope"


def _with_stage(envelope: dict[str, Any]) -> dict[str, Any]:
    """A fault that stood before there were stages keeps its level: an alarm becomes stage 2."""
    sightings = envelope["sightings"]
    is_clear = any(each["comb"]["prominence_db"] >= 20 for each in sightings)
    was_alarm = is_clear or sum(bool(each["named"]) for each in sightings) >= 3
    return envelope | {"stage": 0 if envelope["first_detected_s"] is None else 1 + was_alarm}


MIGRATIONS = (
    [
        converted(_ENVELOPE, _with_stage),
        *(added(f"{_ENVELOPE}.{name}") for name in ("other", "view", "waiting_healthy")),
        *(added(f"{_ENVELOPE}.sightings.*.{n}") for n in ("stage", "impacts_m_s2", "speed_factor")),
        *(added(f"{_ENVELOPE}.sightings.*.comb.{n}") for n in ("band", "family", "mean_db")),
        added("watches.*.log"),
        added("watches.*.trends.*.gaps_s"),
    ],
)
