"""Finds a blade-root gauge that lies. See docs/methods/load-sensors.md."""
