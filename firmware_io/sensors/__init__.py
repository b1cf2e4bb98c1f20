"""Sensors that send lines of text or binary frames."""
