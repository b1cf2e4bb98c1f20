"""Trims the three pitch angles until the rotor is balanced."""

from edge.rebalancing.rebalancer import Rebalancer

__all__ = ["Rebalancer"]
