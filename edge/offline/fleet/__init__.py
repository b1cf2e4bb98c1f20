"""Screens a fleet's archive: finds `turbines`, gives them to `workers`, and compares `peers`."""
