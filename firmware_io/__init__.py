"""Bytes to named signals in SI units, and commands to bytes."""
