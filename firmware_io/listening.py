"""Opens a TCP port, or says in one line why not."""

import errno
import os
import socket

from firmware_io.errors import InputError


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        return socket.create_server((host, port), family=family)
    except (OSError, UnicodeError, OverflowError) as error:
        code = getattr(error, "errno", None) or 0
        cause = os.strerror(code).lower() if code > 0 else "no such address"
        if code == errno.EACCES and port < 1024:
            cause += "; a port below 1024 needs CAP_NET_BIND_SERVICE, which the systemd unit grants"
        raise InputError(f"cannot listen on {host}:{port}: {cause}") from error
