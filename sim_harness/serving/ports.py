"""The device's end of a serial line: a real port, or a pseudo-terminal that can be unplugged."""

import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import serial

from firmware_io.errors import InputError


class SerialEnd:
    """With no `device` it makes a pseudo-terminal, and points `link` at it as udev would."""

    def __init__(self, device: str | None, link: Path, baud: int) -> None:
        self.descriptor: int | None = None
        self.unsent = bytearray()
        self.far_end = str(link)  # what the master opens; not known for a real port
        self._device, self._link, self._baud = device, link, baud
        self._port: serial.Serial | None = None
        self._terminal: tuple[int, ...] = ()
        if device:
            self.far_end = "/dev/serial/by-id/THE-OTHER-END-OF-" + Path(device).name

    def plug(self) -> int:
        if self._device:
            try:
                self._port = serial.Serial(self._device, self._baud, timeout=0, exclusive=True)
            except (OSError, ValueError) as error:
                raise InputError(f"cannot open {self._device}: {error}") from error
            self.descriptor = self._port.fileno()
        else:
            # The far end stays open here too, or this end would fail while no master has it.
            self.descriptor, far = self._terminal = os.openpty()
            import_module("tty").setraw(far)  # which Windows lacks
            self._link.symlink_to(os.ttyname(far))
        os.set_blocking(self.descriptor, False)
        return self.descriptor

    def unplug(self) -> None:
        self._link.unlink(missing_ok=True)
        for descriptor in self._terminal:
            os.close(descriptor)
        if self._port:
            self._port.close()
        self.descriptor, self._port, self._terminal = None, None, ()
        self.unsent.clear()

    def flush(self, keep: int) -> None:
        """Sends what the line takes, and holds back at most `keep` bytes of the rest."""
        if self.descriptor is None:
            self.unsent.clear()
        elif self.unsent:
            with suppress(OSError):
                del self.unsent[: os.write(self.descriptor, self.unsent)]
            del self.unsent[: max(len(self.unsent) - keep, 0)]
