"""What the bearing monitor needs from outside the pipeline."""

from edge.config import Config
from edge.monitors.bearings.model import BearingModel
from edge.monitors.bearings.settings import SHAFT_SPEED


def configured_model(config: Config) -> BearingModel | None:
    """Raises InputError for a file that is missing, damaged or of another kind."""
    return None if config.vibration.model is None else BearingModel.load(config.vibration.model)


def vibration_signals(config: Config) -> tuple[str, ...]:
    """The names beyond the standard signals that a source must pass through for this config."""
    names = [bearing.signal for bearing in config.bearings]
    if model := configured_model(config):
        names += model.header.sensors
    return tuple(dict.fromkeys([*names, SHAFT_SPEED])) if names else ()
