"""Serves the site with waitress, on a small budget, beside the threads that sample."""

import logging
import socket
import sys
import threading
import time
from collections.abc import Iterable
from typing import Any, Self
from wsgiref.types import StartResponse, WSGIEnvironment

from waitress import wasyncore
from waitress.server import create_server

from edge.config import Config
from edge.config.web import WebSettings
from edge.outputs.status import Status
from edge.outputs.web.hosts import Hosts
from edge.outputs.web.site import Site
from firmware_io.errors import InputError
from firmware_io.listening import listen

__all__ = ["WebServer"]

MOST_CONNECTIONS = 64
PATIENCE_S = 5  # with a client that sends nothing
REST_S = 0.01  # before each reply, so that a flood of requests leaves the interpreter mostly free
TURN_S = 0.001  # how long rendering may keep a poll waiting for the interpreter at a time


class WebServer:
    """A context manager. One thread moves the bytes and one renders; neither waits for a client."""

    def __init__(self, settings: WebSettings, config: Config) -> None:
        self._settings, self._config = settings, config
        self._sockets: dict[int, Any] = {}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="web", daemon=True)

    def __enter__(self) -> Self:
        listener = _listen(self._settings)
        host, port = listener.getsockname()[:2]
        self.address = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        self._site = Site(self._config, Hosts(host, self._settings.allowed_hosts))
        logging.getLogger("waitress").setLevel(logging.ERROR)  # clients must not fill the journal
        self._server: Any = create_server(
            self._paced,
            map=self._sockets,
            sockets=[listener],
            threads=1,
            connection_limit=MOST_CONNECTIONS,
            backlog=MOST_CONNECTIONS,
            channel_timeout=PATIENCE_S,
            cleanup_interval=1,
            max_request_header_size=16384,
            max_request_body_size=4096,
            log_socket_errors=False,
            ident="rotorwatch",
        )
        self._usual_turn_s = sys.getswitchinterval()
        sys.setswitchinterval(TURN_S)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.task_dispatcher.shutdown()
        self._stop.set()
        self._server.pull_trigger()
        self._thread.join()
        wasyncore.close_all(self._sockets)
        sys.setswitchinterval(self._usual_turn_s)

    def publish(self, status: Status) -> None:
        self._site.publish(status)

    def _paced(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        time.sleep(REST_S)
        return self._site(environ, start_response)

    def _serve(self) -> None:
        while not self._stop.is_set():
            wasyncore.loop(timeout=1.0, use_poll=True, map=self._sockets, count=1)


def _listen(settings: WebSettings) -> socket.socket:
    try:
        listener = listen(settings.host, settings.port)
    except InputError as error:
        raise InputError(f"the status page {error}; change [web] in the config") from None
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # waitress never gives up on a reply that is not read
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 4 * PATIENCE_S * 1000)
    return listener
