"""Which replies an RTU unit may still send, and the reads that find out.

An RTU reply does not name its request. It shows only a shape: its function and its length. But a
unit answers in order, so a reply settles every request before the earliest that has its shape.
Nothing is forgotten for its age, and no value is looked at.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from firmware_io.fields import BIT_TABLES, Table
from firmware_io.modbus.queries import EXCEPTION, READ_FUNCTIONS, Query, read_query

_TABLES = {function: table for table, function in READ_FUNCTIONS.items()}
_SIBLINGS: dict[Table, Table] = {
    "holding": "input",
    "input": "holding",
    "coil": "discrete",
    "discrete": "coil",
}


@dataclass(slots=True)
class _Run:
    query: Query
    is_marker: bool
    times: int = 1


class OwedReplies:
    """The reads that one unit has not answered, oldest first. Any of them may have been lost."""

    def __init__(self) -> None:
        self.unanswered = 0  # requests since it was last heard
        self.ignored_markers = 0  # times that it answered a read but not the marker before it
        self._runs: list[_Run] = []
        self._good_marker: Query | None = None

    def __bool__(self) -> bool:
        return bool(self._runs)

    def add(self, query: Query, is_marker: bool = False) -> None:
        self.unanswered += 1
        if self._runs and self._runs[-1].query.head == query.head:
            self._runs[-1].times += 1
        else:
            self._runs.append(_Run(query, is_marker))

    def has(self, head: bytes) -> bool:
        return any(run.query.head == head for run in self._runs)

    def settle(self, reply: bytes) -> bool:
        """Whether this reply was owed."""
        is_refusal = reply[0] >= EXCEPTION
        for index, run in enumerate(self._runs):
            head = run.query.head
            if head[0] | EXCEPTION == reply[0] if is_refusal else reply.startswith(head):
                if run.is_marker or is_refusal:
                    self.ignored_markers = 0
                elif any(passed.is_marker for passed in self._runs[:index]):
                    self.ignored_markers += 1
                if run.is_marker and not is_refusal:
                    self._good_marker = run.query
                run.times -= 1
                del self._runs[: index + (run.times == 0)]
                self.unanswered = 0
                return True
        return False

    def clear(self) -> None:
        self._runs.clear()

    def knock(self, query: Query) -> Query:
        """For a unit that may be dead: a read that it knows, and that keeps this list short."""
        return query if self._runs[-1].is_marker else self._runs[-1].query

    def marker(self, query: Query) -> Query:
        """A read whose reply cannot be taken for any that is owed, nor for that of `query`."""
        order = [run.query.head for run in self._runs]
        choices = [self._good_marker, *_reads_near(query)]
        return max(
            (read for read in choices if read and read.head != query.head),
            key=lambda read: order.index(read.head) if read.head in order else len(order),
        )


def _reads_near(query: Query) -> Iterator[Query]:
    """The likeliest to be answered first. Even a refusal serves."""
    function, address, count = struct.unpack(">BHH", query.pdu)
    table = _TABLES[function]
    step = 8 if table in BIT_TABLES else 1
    for fewer in (2, count - 1, 1):
        if 0 < fewer < count:
            yield read_query(table, address, fewer)
    yield read_query(_SIBLINGS[table], address, count)
    for more in (count + step, count + 2 * step):
        if more <= 125 * step:
            yield read_query(table, min(address, 65536 - more), more)
