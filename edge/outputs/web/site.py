"""The WSGI application: what each address answers."""

import gzip
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from http import HTTPStatus
from wsgiref.types import StartResponse, WSGIEnvironment

from edge.config import Config
from edge.outputs import metrics
from edge.outputs.json_text import to_json
from edge.outputs.report.html import content_policy
from edge.outputs.report.pages import status_page, status_report
from edge.outputs.status import STALLED_S, Status
from edge.outputs.web.hosts import Hosts

__all__ = ["Site"]

KEEP_S = 1.0  # however many ask, and however fast statuses come, nothing is rendered more often
_HTML, _TEXT = "text/html; charset=utf-8", "text/plain; charset=utf-8"
_WORTH_PACKING = 1000  # bytes


@dataclass(frozen=True)
class _Reply:
    content_type: str
    body: bytes
    code: HTTPStatus = HTTPStatus.OK

    @cached_property
    def packed(self) -> bytes:
        return gzip.compress(self.body, compresslevel=3)


def _line(code: HTTPStatus, text: str) -> _Reply:
    return _Reply(_TEXT, f"{text}\n".encode(), code)


class Site:
    """`publish` only stores a reference; all work is done on the thread that serves a request."""

    def __init__(
        self, config: Config, hosts: Hosts, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._config, self._hosts, self._clock = config, hosts, clock
        self._routes: dict[str, Callable[[Status, float], _Reply]] = {
            "/": self._page,
            "/report": self._report,
            "/api/status": lambda status, _: _Reply("application/json", to_json(status)),
            "/metrics": lambda *now: _Reply(metrics.CONTENT_TYPE, metrics.metrics_text(*now)),
        }
        self._kept: dict[str, tuple[float, _Reply]] = {}
        starting = Status(turbine=config.turbine.name, mode=config.service.mode)
        status_page(starting, config)  # compiling the templates later would hold up the polling
        self.publish(starting)

    def publish(self, status: Status) -> None:
        self._published = (status, self._clock())

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        reply = self._reply(environ)
        headers = {
            "Content-Type": reply.content_type,
            "Content-Security-Policy": f"{content_policy()}; frame-ancestors 'none'",
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-store",
            "Allow": "GET, HEAD",
        }
        body = reply.body
        if len(body) > _WORTH_PACKING and "gzip" in environ.get("HTTP_ACCEPT_ENCODING", ""):
            body, headers["Content-Encoding"] = reply.packed, "gzip"
        if environ["REQUEST_METHOD"] == "HEAD":
            body, headers["Content-Length"] = b"", str(len(body))
        start_response(f"{reply.code.value} {reply.code.phrase}", list(headers.items()))
        # A reply of unstated length makes waitress close the connection after it, so that a client
        # can neither keep its place nor queue up replies that it does not read.
        return iter([body])

    def _reply(self, environ: WSGIEnvironment) -> _Reply:
        if not self._hosts.allow(environ.get("HTTP_HOST")):
            return _line(HTTPStatus.FORBIDDEN, "this host name is not in web.allowed_hosts")
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return _line(HTTPStatus.METHOD_NOT_ALLOWED, "this page is read-only")
        path, (status, published_at), now = environ["PATH_INFO"], self._published, self._clock()
        if path == "/healthz":
            return _health(status, now - published_at)
        if path not in self._routes:
            return _line(HTTPStatus.NOT_FOUND, f"try {', '.join(self._routes)} or /healthz")
        if path not in self._kept or now - self._kept[path][0] >= KEEP_S:
            self._kept[path] = (now, self._routes[path](status, now - published_at))
        return self._kept[path][1]

    def _page(self, status: Status, age_s: float) -> _Reply:
        page = status_page(status, self._config, is_stalled=age_s > STALLED_S)
        return _Reply(_HTML, page.encode())

    def _report(self, status: Status, age_s: float) -> _Reply:
        report = status_report(status, self._config, is_stalled=age_s > STALLED_S)
        return _Reply(_HTML, report.encode())


def _health(status: Status, age_s: float) -> _Reply:
    """Of the monitor, not of the turbine: a fault that it has found leaves it healthy."""
    if age_s > STALLED_S:
        return _line(HTTPStatus.SERVICE_UNAVAILABLE, f"stalled for {age_s:.0f} s")
    if not status.data_fresh:
        return _line(
            HTTPStatus.SERVICE_UNAVAILABLE, "no fresh data" if status.steps else "starting"
        )
    return _line(HTTPStatus.OK, "ok")
