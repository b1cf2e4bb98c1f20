"""Finds a yaw error from the sideways load on the rotor. See docs/methods/yaw.md."""
