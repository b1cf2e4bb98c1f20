"""Keeps a unit that does not answer from using up the time of those that share its line.

A failing client is given only as long as the polls of the others can wait. If it is back but slow,
its reply is heard late or collides, and it gets a whole time-out again. A gateway serves nobody
else while it waits, so every try through one cuts a hole into the others' samples, and is rare.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from firmware_io.commands import LinkError
from firmware_io.device_table import DeviceTable
from firmware_io.modbus.queries import (
    BUSY_EXCEPTIONS,
    EXCEPTION,
    GATEWAY_EXCEPTIONS,
    RefusedError,
    RestingError,
)

DELAY_SHARE = 0.1  # of the time, for tries that delay the others but cost them no sample
HOLE_SHARE = 0.025  # for tries that do cost samples
LEAST_HOLE_SHARE = 0.002  # to which that falls while a unit stays dead
LONGEST_REST_S = 300.0
DEAD_AFTER = 2  # misses in a row
LIVING_S = 5.0  # after an answer, beyond the client's own period
SHORTEST_WAIT_S = 0.02
SHORTEST_WAIT_WHEN_WELL_S = 0.1


class Demand(NamedTuple):
    """A client's next poll."""

    client: str
    due: float
    period_s: float
    leeway_s: float  # a poll this late loses nothing; twice this, and a hole opens


@dataclass
class _Client:
    answered_at: float
    unit_id: int = -1
    has_answered: bool = False
    usual_s: float = 0.0  # its slowest exchange lately
    misses: int = 0  # in a row
    missing_since: float = 0.0
    problem: str = ""
    rests_until: float = -math.inf
    is_hurried: bool = False  # it gets no more time than the others can spare
    hurried_until: float = -math.inf  # if it answers again
    excused_until: float = -math.inf  # a reply by then is in time, though we did not wait for it
    blocks_line: bool = False  # a gateway waits for it, however soon we give up


@dataclass
class _Debt:
    """A miss whose cost shows only when another client is answered."""

    client: _Client
    others_due: float
    hole_at: float
    was_short: bool
    was_well: bool
    has_victims: bool = False
    may_be_back: bool = False


class Rationing:
    def __init__(self, now: Callable[[], float], demands: Callable[[], Iterable[Demand]]) -> None:
        self._now, self._demands = now, demands
        self._clients: dict[str, _Client] = defaultdict(lambda: _Client(now()))
        self._debt: _Debt | None = None
        self._newest: _Client | None = None  # the last to be answered
        self._cleared_until = -math.inf  # the line is kept clear for that one

    @property
    def has_one_unit(self) -> bool:
        return len({client.unit_id for client in self._clients.values()} - {-1}) <= 1

    def usual_s(self, name: str) -> float:
        client = self._clients.get(name)
        return client.usual_s if client else 0.0

    def is_dead_among_living(self, name: str) -> bool:
        return self._clients[name].misses >= DEAD_AFTER and bool(self._others(name))

    def admit(self, name: str, device: DeviceTable) -> float:
        """How long to wait for the reply. Raises RestingError."""
        client, now = self._clients[name], self._now()
        client.unit_id = device.unit_id
        if now < self._cleared_until and self._newest and self._newest.unit_id != device.unit_id:
            raise RestingError(client.problem or "the gateway is not answering")
        if not client.is_hurried and now >= client.rests_until:
            return device.timeout_s
        if not (others := self._others(name)):
            return device.timeout_s
        if now < client.rests_until:
            raise RestingError(client.problem)
        if client.blocks_line:
            return device.timeout_s
        spare_s = min(other.due + other.leeway_s for other in others) - now
        least_s = SHORTEST_WAIT_S if client.misses else SHORTEST_WAIT_WHEN_WELL_S
        if client.misses < DEAD_AFTER:
            least_s = max(least_s, 2 * client.usual_s)
        return min(max(spare_s, least_s), device.timeout_s)

    def answered(self, name: str, device: DeviceTable, began: float) -> None:
        client, now = self._clients[name], self._now()
        debt, self._debt = self._debt, None
        if debt is None:
            client.usual_s = min(max(now - began, 0.9 * client.usual_s), device.timeout_s)
        elif debt.client is not client:
            if debt.has_victims and debt.was_well and debt.client.has_answered:
                # More likely, the whole line was down.
                debt.client.misses, debt.client.rests_until = 1, now
                debt.client.is_hurried = False
            else:
                self._charge(debt, now - client.usual_s)
        client.answered_at, client.has_answered = now, True
        self._newest, self._cleared_until = client, -math.inf
        client.misses, client.blocks_line, client.rests_until = 0, False, now
        client.is_hurried &= now < client.hurried_until

    def failed(
        self, name: str, device: DeviceTable, began: float, wait_s: float, error: LinkError
    ) -> None:
        client, now, debt = self._clients[name], self._now(), self._debt
        code = error.code if isinstance(error, RefusedError) else None
        is_victim = debt is not None and debt.client is not client
        if code not in (None, *GATEWAY_EXCEPTIONS) and not (is_victim and code in BUSY_EXCEPTIONS):
            self.answered(name, device, began)
            return
        client.problem = str(error)
        # A gateway that waits longer than we do must get to the end of its queue, or all fail.
        is_queued = code is None and device.host and (is_victim or not self._others(name))
        if is_queued and client is self._newest and (now - client.answered_at) // LIVING_S % 2 == 0:
            self._cleared_until = now + 1.5
        if debt and is_victim and code not in GATEWAY_EXCEPTIONS:
            debt.has_victims = True
            if device.protocol != "modbus_tcp" and began <= debt.client.excused_until:
                debt.client.is_hurried, debt.may_be_back = (
                    False,
                    True,
                )  # its reply may have collided
            debt.client.rests_until = max(debt.client.rests_until, now + 1.0)
            return
        if not (others := self._others(name)):
            return
        if not client.misses:
            client.missing_since = began
        was_well = debt.was_well if debt and not is_victim else not client.misses
        client.misses += 1
        if code in GATEWAY_EXCEPTIONS:
            client.blocks_line = True
            client.misses += not client.has_answered
        was_short = wait_s < device.timeout_s
        client.excused_until = began + device.timeout_s if was_short else -math.inf
        self._debt = _Debt(
            client,
            others_due=max(min(other.due for other in others), began),
            hole_at=min(max(other.due, began) + 2 * other.leeway_s for other in others),
            was_short=was_short and device.host is not None,
            was_well=was_well,
            has_victims=bool(debt and not is_victim and debt.has_victims),
        )
        self._charge(self._debt, now)

    def heard_late(self, unit_id: int, reply: bytes) -> None:
        is_gateway = reply[0] >= EXCEPTION and reply[1:] and reply[1] in GATEWAY_EXCEPTIONS
        for client in self._clients.values():
            if client.unit_id == unit_id and not is_gateway and self._now() <= client.excused_until:
                client.misses, client.is_hurried = min(client.misses, 1), False
                client.rests_until = client.excused_until = -math.inf
                self._debt = None if self._debt and self._debt.client is client else self._debt

    def _others(self, name: str) -> list[Demand]:
        """The polls that a try of this client could hold up."""
        now = self._now()
        return [
            demand
            for demand in self._demands()
            if demand.client != name
            and self._clients[demand.client].misses < DEAD_AFTER
            and now - self._clients[demand.client].answered_at < LIVING_S + demand.period_s
        ]

    def _charge(self, debt: _Debt, end: float) -> None:
        client = debt.client
        dead = max(sum(each.misses >= DEAD_AFTER for each in self._clients.values()), 1)
        cost_s = dead * min(max(end - debt.others_due, 0.0), LIVING_S)
        rest_s = max(cost_s / DELAY_SHARE, 1.0)
        if is_hole := end > debt.hole_at:
            # Holes get rarer the longer the unit has been dead.
            pause_s = max(cost_s / HOLE_SHARE, (end - client.missing_since) / 2)
            pause_s = min(pause_s, cost_s / LEAST_HOLE_SHARE, LONGEST_REST_S)
            client.is_hurried, client.hurried_until = not debt.may_be_back, end + pause_s
            client.blocks_line |= debt.was_short
            rest_s = pause_s if client.blocks_line else 1.0
        elif client.misses >= DEAD_AFTER and not debt.may_be_back:
            client.is_hurried = True
        unit_lives = any(
            each.unit_id == client.unit_id and each.answered_at > client.missing_since
            for each in self._clients.values()
            if each.has_answered
        )
        if unit_lives or not (is_hole and client.blocks_line):  # two lost frames cost little
            rest_s = min(rest_s, 0.25 * 2.0 ** min(client.misses - DEAD_AFTER, 20))
        client.rests_until = end + rest_s if client.misses >= DEAD_AFTER else -math.inf
