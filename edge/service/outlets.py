"""Where the status goes. A server is imported only if the config asks for it."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from edge.config import Config
from edge.config.scada import ScadaSettings
from edge.config.web import WebSettings
from edge.outputs.status import Status

log = logging.getLogger(__name__)


class Outlets:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._publishers: list[Callable[[Status], None]] = []

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._config.scada is not None:
                self._publishers.append(_serve_scada(self._config.scada, stack))
            if self._config.web is not None:
                self._publishers.append(_serve_web(self._config.web, self._config, stack))
            self._servers = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._servers.close()

    def publish(self, status: Status) -> None:
        for publish in self._publishers:
            publish(status)


def _serve_web(settings: WebSettings, config: Config, stack: ExitStack) -> Callable[[Status], None]:
    from edge.outputs.web import WebServer

    server = stack.enter_context(WebServer(settings, config))
    log.info("the status page is at %s", server.address)
    return server.publish


def _serve_scada(settings: ScadaSettings, stack: ExitStack) -> Callable[[Status], None]:
    from edge.outputs.scada import ScadaServer, ScadaStatus

    server = stack.enter_context(ScadaServer(settings))

    def publish(status: Status) -> None:
        step = status.trim.pending
        summary = ScadaStatus(
            mode=status.mode,
            data_fresh=status.data_fresh,
            store_ok=status.store.problem is None,
            approval_pending=bool(step and step.needs_approval and not step.approved_by),
            phase=status.trim.progress.phase,
            plc=status.trim.plc,
        )
        server.publish(status.findings_by_kind, summary)

    return publish
