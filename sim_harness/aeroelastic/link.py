"""The test bench's end of the controller wrapper, discon.c."""

import importlib.util
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from firmware_io.errors import InputError
from sim_harness.turbine.faults import Triple

LOOPBACK = "127.0.0.1"
RECORDS = 84  # of the swap array
_SWAP = struct.Struct(f"={RECORDS}f")
_REPLY = struct.Struct("=10f")
_LOOK_S = 0.5

Swap = tuple[float, ...]


class SimulatorError(InputError):
    """The simulator could not start, or ended before its time."""


@dataclass(frozen=True)
class Controller:
    """The turbine's own. The paths are as the simulator must open them."""

    library: Path
    input: Path | None = None
    procedure: str = "DISCON"
    collective: bool = False  # it gives one demand for all blades, in record 45


def wrapper_path() -> Path:
    spec = importlib.util.find_spec(f"{__package__}._discon")
    if spec is None or spec.origin is None:
        raise SimulatorError("the controller wrapper is not built; install the package again")
    return Path(spec.origin)


class WrapperLink:
    """Each `receive` takes one call of the controller, which then waits for the `reply`.

    `post_mortem` gives None while the simulator may be running, and else what to tell the user. It
    is told whether the link is already cut.
    """

    def __init__(
        self, post_mortem: Callable[[bool], str | None] = lambda _: None, host: str = LOOPBACK
    ) -> None:
        self._post_mortem = post_mortem
        try:
            self._listener = socket.create_server((host, 0))
        except OSError as error:
            raise InputError(f"cannot listen on {host}: {error.strerror}") from error
        self._listener.settimeout(_LOOK_S)
        self._connection: socket.socket | None = None
        self._is_closed = False

    def write_parameters(self, path: Path, controller: Controller) -> None:
        """The file that the simulator must hand to the wrapper."""
        host, port = self._listener.getsockname()
        values = {
            "library": controller.library,
            "procedure": controller.procedure,
            "input": controller.input or "",
            "collective": int(controller.collective),
            "host": host,
            "port": port,
        }
        path.write_text("".join(f"{key} = {value}\n" for key, value in values.items()))

    def receive(self) -> Swap:
        data = b""
        while len(data) < _SWAP.size:
            try:
                more = self._connected().recv(_SWAP.size - len(data))
            except TimeoutError:
                if not self._is_closed and self._post_mortem(False) is None:
                    continue
                more = b""
            except OSError:
                more = b""
            if not more:
                raise SimulatorError(self._post_mortem(True) or "the simulator has ended")
            data += more
        return _SWAP.unpack(data)

    def reply(self, offsets_rad: Triple, gauge_gains: Triple, gauge_offsets_nm: Triple) -> None:
        with suppress(OSError):  # the next `receive` tells why
            self._connected().sendall(_REPLY.pack(*offsets_rad, *gauge_gains, *gauge_offsets_nm, 0))

    def close(self) -> None:
        """Tells the simulator to end."""
        self._is_closed = True
        self._listener.close()
        if self._connection:
            with suppress(OSError), self._connection as connection:
                connection.sendall(_REPLY.pack(*[0.0] * 9, 1))
                # Closing with its last call unread would reset the link, and lose the reply.
                connection.shutdown(socket.SHUT_WR)
                while connection.recv(_SWAP.size):
                    pass

    def _connected(self) -> socket.socket:
        if self._connection is None:
            self._connection, _ = self._listener.accept()
            self._connection.settimeout(_LOOK_S)
            self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._listener.close()
        return self._connection
