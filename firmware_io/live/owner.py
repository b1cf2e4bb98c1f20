"""One owner for each line or host. It schedules every device there, from one thread."""

import threading
from collections import defaultdict
from collections.abc import Sequence
from importlib import import_module
from operator import attrgetter

from firmware_io.connection import Connection
from firmware_io.device_table import DeviceTable
from firmware_io.live.poller import Poller
from firmware_io.modbus.rationing import Rationing
from firmware_io.ports import Machine
from firmware_io.protocols import PROTOCOLS

LEAST_GIVING_WAY_S = 0.25  # after this, or half its period, a poll gets every other request
_URGENCY = attrgetter("due", "rank")


class LineOwner:
    """Polls go in the order in which they are due, but give way between their requests.

    The PLC's status and commands come from the service's thread. They go out after the request
    that is on the wire, and are rationed like any poll.
    """

    def __init__(self, name: str, connection: Connection, machine: Machine) -> None:
        self.name = name  # of its first device
        self.pollers = [Poller(feed, machine.now) for feed in connection.feeds]
        self.masters = connection.masters
        self.browse = connection.browse
        self._close = connection.close
        self._machine = machine
        self._local = _Running()
        self._stopped = threading.Lock()  # waiting on a lock is much cheaper than on an Event
        self._stopped.acquire()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        for line in {master.line for master in self.masters.values()}:
            line.rationing = Rationing(machine.now, lambda: [p.demand for p in self.pollers])
            if len(self.pollers) > 1:
                line.give_way = self._give_way

    def start(self) -> None:
        for poller in self.pollers:
            poller.start()
        if self.pollers:
            self._thread.start()

    def stop(self) -> None:
        if self._stopped.locked():
            self._stopped.release()

    def join(self) -> None:
        if self._thread.is_alive():
            self._thread.join()
        self._close()

    def step(self) -> None:
        """Waits for the next poll and makes it: the thread's job, for a caller without threads."""
        self._run(self._next())

    def _next(self) -> Poller:
        return min(self.pollers, key=_URGENCY)

    def _serve(self) -> None:
        while True:
            poller = self._next()
            if self._stopped.acquire(timeout=max(poller.due - self._machine.now(), 0.0)):
                return
            if len(self.pollers) > 1:
                self._run(poller)
            else:
                poller.run()

    def _run(self, poller: Poller) -> None:
        if (early_s := poller.due - self._machine.now()) > 0:
            self._machine.sleep(early_s)
        polls = self._local.polls
        polls.append((poller, self._machine.now()))
        try:
            poller.run()
        finally:
            polls.pop()

    def _give_way(self, exchange_s: float) -> None:
        """Before each request: makes the more urgent polls that it would hold up."""
        if not self._local.polls:
            return
        current, began = self._local.polls[-1]
        limit = began + max(current.period_s / 2, LEAST_GIVING_WAY_S)
        while True:
            now = self._machine.now()
            urgent = [
                poller
                for poller in self.pollers
                if poller.rank < current.rank
                and not poller.is_failing
                and poller.due <= now + max(exchange_s - poller.leeway_s / 2, 0.0)
            ]
            if not urgent:
                return
            self._run(min(urgent, key=_URGENCY))
            if self._machine.now() >= limit:
                return


class _Running(threading.local):
    def __init__(self) -> None:
        self.polls: list[tuple[Poller, float]] = []  # under way on this thread, and since when


def line_owners(devices: Sequence[DeviceTable], machine: Machine) -> list[LineOwner]:
    groups: dict[str, list[DeviceTable]] = defaultdict(list)
    for device in devices:
        groups[device.endpoint].append(device)
    return [
        LineOwner(
            group[0].name,
            import_module(PROTOCOLS[group[0].protocol].driver).connect(group, machine),
            machine,
        )
        for group in groups.values()
    ]
