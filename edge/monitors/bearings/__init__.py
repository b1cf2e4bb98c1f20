"""Bearing diagnosis from vibration."""
