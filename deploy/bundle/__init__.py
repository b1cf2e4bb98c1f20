"""Builds and installs the offline bundle."""
