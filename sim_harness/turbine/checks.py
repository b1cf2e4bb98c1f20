"""What every part of a scenario shares: a frozen base and range checks."""

import math

import msgspec


class ScenarioError(ValueError):
    """A scenario that cannot be simulated. The message is one line."""


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Ranges are checked in `__post_init__`, so they hold in Python as well as in TOML."""

    def require(self, name: str, low: float = -math.inf, high: float = math.inf) -> None:
        """The field is None, or all its numbers are finite and lie from `low` to `high`."""
        value = getattr(self, name)
        for number in value if isinstance(value, tuple | list) else (value,):
            if number is not None and not (math.isfinite(number) and low <= number <= high):
                raise ScenarioError(f"{name} must be {_describe(low, high)}, not {number:g}")


def _describe(low: float, high: float) -> str:
    if math.isfinite(high):
        return f"from {low:g} to {high:g}"
    return f"{low:g} or more" if math.isfinite(low) else "a finite number"
