"""Drivetrain bearings."""

from collections.abc import Sequence

import msgspec

from edge.findings import AnyFinding
from edge.monitors.base import Monitor
from edge.operating_state import OperatingState
from firmware_io.block import Block


class BearingMonitor(Monitor):
    name = "bearing"
    needs = ()
    memory = msgspec.Struct()

    def update(self, block: Block, state: OperatingState) -> Sequence[AnyFinding]:
        return ()
