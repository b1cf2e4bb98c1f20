"""What a stage can have learned from, and whether that has changed.

Each such thing has a key, and a key stands for all below it:

    conventions.blade2   a key or a table of the config; a file counts by its content
    wiring.NAME          how a device's numbers become this signal
    calibration.NAME     this section of the calibration file
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

_NAMED = 3  # changes in one reason


def signals(*names: str) -> tuple[str, ...]:
    """The keys that say what these signals mean."""
    keys = [f"wiring.{name}" for name in names]
    if any(part in name for name in names for part in ("_pitch", "_trim", "_valve")):
        keys.append("conventions.pitch_positive")
    if any(name.startswith(("side_side", "gearbox_lateral")) for name in names):
        keys.append("conventions.side_side_positive")
    return tuple(keys)


# Where each blade is, for all that is learned revolution by revolution.
ROTOR_POSITION = (
    "azimuth",
    "conventions.blade2",
    "conventions.blade1_up_deg",
    "conventions.azimuth_direction",
    "conventions.rotation",
    *signals("azimuth", "azimuth_counts", "azimuth_pulse", "rotor_speed"),
)


@dataclass(frozen=True)
class Changes:
    """The keys that have changed since something was saved, each with a sentence that says so."""

    sentences: Mapping[str, str] = field(default_factory=dict)

    def of(self, keys: Iterable[str]) -> str | None:
        """What has changed of these, or None."""
        prefixes = [f"{key}." for key in keys]
        found = dict.fromkeys(
            sentence
            for key, sentence in self.sentences.items()
            if any(f"{key}.".startswith(each) or each.startswith(f"{key}.") for each in prefixes)
        )
        rest = [f"and {len(found) - _NAMED} more"] if len(found) > _NAMED else []
        return "; ".join([*list(found)[:_NAMED], *rest]) or None

    def without(self, table: str) -> "Changes":
        return Changes({k: s for k, s in self.sentences.items() if k.split(".")[0] != table})
