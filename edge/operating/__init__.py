"""The second stage: where the rotor is, whether it is producing, and its whole revolutions."""

from edge.operating.tracker import OperatingTracker

__all__ = ["OperatingTracker"]
