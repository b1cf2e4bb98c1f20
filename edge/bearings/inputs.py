"""What the bearing monitor needs from outside the pipeline."""

from edge.config import Config
from edge.config.bearings import SHAFT_SPEED


def vibration_signals(config: Config) -> tuple[str, ...]:
    """The names beyond the standard signals that a source must pass through for this config."""
    names = [bearing.signal for bearing in config.bearings]
    return tuple(dict.fromkeys([*names, SHAFT_SPEED])) if names else ()
