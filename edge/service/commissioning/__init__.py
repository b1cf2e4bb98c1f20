"""Tests the wiring and the register map by reading, and says what is likely to be wrong."""

from edge.service.commissioning.survey import Survey, survey

__all__ = ["Survey", "survey"]
