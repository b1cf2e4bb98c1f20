"""The reference at the level of registers and scans: the twin of deploy/plc/trim.st."""

from firmware_io import handshake
from firmware_io.commands import Offsets
from sim_harness.plc.logic import ZERO, PlcLimits, TrimLogic


class ScannedPlc:
    """Like a real PLC it takes any write, and looks at its registers only in a scan."""

    def __init__(self, limits: PlcLimits | None = None) -> None:
        self.logic = TrimLogic(limits or PlcLimits(), True, ZERO)
        self.enabled, self.clearing = True, False
        self.demands_deg: Offsets = ZERO
        self.restart(retained=False)  # as after its first download

    def restart(self, *, retained: bool = True) -> None:
        self.logic.restart(retained=retained)
        self._registers = bytearray(2 * handshake.SPAN)
        self._beat, self._scans = bytes(2), 0

    def read(self, register: int, count: int) -> bytes:
        return bytes(self._registers[2 * register : 2 * (register + count)])

    def write(self, register: int, data: bytes) -> None:
        self._registers[2 * register : 2 * register + len(data)] = data

    def scan(self, seconds: float) -> None:
        logic = self.logic
        logic.enabled, logic.clearing = self.enabled, self.clearing
        logic.demands_deg = self.demands_deg
        if (beat := self.read(handshake.HEARTBEAT, 1)) != self._beat:
            self._beat = beat
            logic.beat()
        frame = self.read(handshake.COMMAND, handshake.COMMAND_COUNT)
        if command := handshake.decode_command(frame):
            logic.judge(command)
        logic.watch(seconds)
        logic.scan(seconds)
        self._scans += 1
        self.write(handshake.STATUS, handshake.encode_status(logic.state(), self._scans))
