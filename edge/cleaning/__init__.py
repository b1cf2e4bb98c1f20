"""The first stage: one clock, one set of conventions, and NaN for all that is not data."""

from edge.cleaning.cleaner import Cleaner, SignalQuality

__all__ = ["Cleaner", "SignalQuality"]
