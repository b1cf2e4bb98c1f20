"""Where the status goes. A server is imported only if the config asks for it."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from edge.config import Config
from edge.config.scada import ScadaSettings
from edge.status import Status


class Outlets:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.status = Status(turbine=config.turbine.name, mode=config.service.mode)
        self._to_scada: Callable[[Status], None] | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._config.scada is not None:
                self._to_scada = _serve_scada(self._config.scada, stack)
            self._servers = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._servers.close()

    def publish(self, status: Status) -> None:
        self.status = status
        if self._to_scada is not None:
            self._to_scada(status)


def _serve_scada(settings: ScadaSettings, stack: ExitStack) -> Callable[[Status], None]:
    from edge.scada import ScadaServer, ScadaStatus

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
