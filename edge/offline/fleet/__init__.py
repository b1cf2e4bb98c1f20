"""Screens a fleet's archive: finds the `turbines`, gives them to `workers`, and compares `peers`."""
