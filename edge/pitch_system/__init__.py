"""The machinery of the pitch-system monitor. Angles are in degrees throughout."""
