"""Finds faults of pitch sensors and actuators. Angles are in degrees throughout."""
