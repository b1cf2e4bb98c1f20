"""The control socket. The kernel says who is calling, so there is no password."""

import grp
import logging
import os
import pwd
import queue
import socket
import socketserver
import struct
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from edge.service.requests import GetStatus, Order, Reply, Request
from edge.trim.approvals import Refused
from firmware_io.errors import InputError

SOCKET = "control.sock"
LONGEST_REQUEST = 4096
ORDER_WAIT_S = 15.0
_NO_LOGIN = 2**32 - 1
log = logging.getLogger(__name__)


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's path may have only about 100 bytes, so a long one goes through a descriptor."""
    path = str(folder / SOCKET)
    if len(os.fsencode(path)) < 100:
        yield path
        return
    descriptor = os.open(folder, os.O_PATH)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET}"
    finally:
        os.close(descriptor)


def ask(folder: Path, request: Request) -> Reply:
    """The command line's end."""
    try:
        with socket.socket(socket.AF_UNIX) as connection, _address(folder) as address:
            connection.settimeout(2 * ORDER_WAIT_S)
            connection.connect(address)
            connection.sendall(msgspec.json.encode(request) + b"\n")
            with connection.makefile("rb") as reader:
                return msgspec.json.decode(reader.readline(), type=Reply)
    except (FileNotFoundError, ConnectionRefusedError):
        raise InputError(f"no service is running on {folder}: start `rotorwatch run`") from None
    except PermissionError:
        raise InputError(f"{folder / SOCKET}: you are not in service.operators") from None
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"{folder / SOCKET}: the service did not answer ({error})") from None


def group_id(name: str | None) -> int | None:
    if name is None:
        return None
    try:
        gid = grp.getgrnam(name).gr_gid
    except (KeyError, ValueError):
        raise InputError(f"service.operators: there is no group {name!r}; create it") from None
    if os.geteuid() != 0 and gid not in (os.getegid(), *os.getgroups()):
        raise InputError(f"service.operators: add the service's own user to the group {name!r}")
    return gid


def is_operator(uid: int, gid: int, operators: int | None) -> bool:
    if uid in (0, os.geteuid()) or gid == operators:
        return True
    with suppress(KeyError):
        user = pwd.getpwuid(uid)
        return operators in os.getgrouplist(user.pw_name, user.pw_gid)
    return False


def _name(uid: int) -> str:
    with suppress(KeyError):
        return pwd.getpwuid(uid).pw_name
    return f"uid {uid}"


def _actor(pid: int, uid: int) -> str:
    """Behind sudo, the login says who it really is."""
    with suppress(OSError, ValueError):
        login = int(Path(f"/proc/{pid}/loginuid").read_text("ascii"))
        if login not in (uid, _NO_LOGIN):
            return f"{_name(login)} as {_name(uid)}"
    return _name(uid)


class Control:
    """Answers `status` at once. An order waits for the main loop to call `carry_out`."""

    def __init__(
        self, operators: int | None, status: Callable[[GetStatus], Reply], wake: Callable[[], None]
    ) -> None:
        self._operators, self._status, self._wake = operators, status, wake
        self._orders: queue.SimpleQueue[tuple[Order, str, Future[Reply]]] = queue.SimpleQueue()

    def carry_out(self, obey: Callable[[Order, str], str], then: Callable[[], None]) -> None:
        """`then` runs between an order and its reply, so that the next status shows its effect."""
        while not self._orders.empty():
            order, actor, future = self._orders.get()
            if not future.set_running_or_notify_cancel():
                continue
            reply = Reply(False, "the service failed while it was at it: see its log")
            try:
                reply = Reply(True, obey(order, actor))
                then()
            except Refused as refusal:
                reply = Reply(False, str(refusal))
                then()
            finally:
                future.set_result(reply)

    def answer(self, line: bytes, pid: int, uid: int, gid: int) -> Reply:
        if not is_operator(uid, gid, self._operators):
            log.warning("%s is not an operator and was turned away", _name(uid))
            return Reply(False, "you are not in service.operators")
        try:
            request = msgspec.json.decode(line, type=Request)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            return Reply(False, f"the service does not understand the request: {error}")
        if isinstance(request, GetStatus):
            return self._status(request)
        future: Future[Reply] = Future()
        self._orders.put((request, _actor(pid, uid), future))
        self._wake()
        with suppress(TimeoutError):
            return future.result(ORDER_WAIT_S)
        if future.cancel():  # it must not be carried out after its caller has given up
            return Reply(False, "the service is stalled, and did nothing")
        return future.result()

    @contextmanager
    def listening(self, folder: Path) -> Iterator[None]:
        """The caller holds the folder's lock, so a socket that is there is a dead one."""
        answer = self.answer

        class Handler(socketserver.StreamRequestHandler):
            timeout = 5.0

            def handle(self) -> None:
                with suppress(OSError):
                    peer = self.request.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
                    line = self.rfile.readline(LONGEST_REQUEST)
                    reply = answer(line, *struct.unpack("iII", peer))
                    self.wfile.write(msgspec.json.encode(reply) + b"\n")

        path = folder / SOCKET
        path.unlink(missing_ok=True)
        with _address(folder) as address:
            server = socketserver.ThreadingUnixStreamServer(address, Handler)
        server.daemon_threads = True
        with server:
            path.chmod(0o600 if self._operators is None else 0o660)
            if self._operators is not None:
                os.chown(path, -1, self._operators)
            threading.Thread(target=server.serve_forever, args=(0.25,), daemon=True).start()
            try:
                yield
            finally:
                server.shutdown()
                with suppress(OSError):
                    path.unlink()
