"""Trims the pitch angles."""

from collections.abc import Sequence

import msgspec

from edge.config import Config
from edge.findings import Findings
from edge.monitors.base import Monitor
from edge.operating_state import OperatingState
from edge.proposal import Proposal, TrimProgress
from firmware_io.commands import PlcState


class Rebalancer:
    def __init__(self, config: Config, monitors: Sequence[Monitor]) -> None:
        self.memory = msgspec.Struct()
        self.progress = TrimProgress()

    def propose(
        self, findings: Findings, state: OperatingState, plc: PlcState | None
    ) -> Proposal | None:
        return None
