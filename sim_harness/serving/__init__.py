"""The virtual PLC on real ports, with faults on the wire."""

from sim_harness.serving.faults import FAULT_KINDS, HABITS, WireFault, random_faults
from sim_harness.serving.site import Site

__all__ = ["FAULT_KINDS", "HABITS", "Site", "WireFault", "random_faults"]
