"""The store's history as rows. It only reads, so it works beside the service or without it."""

import csv
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, TextIO

import msgspec
import numpy as np

from edge.service.store.database import connect_read_only, version_of
from edge.service.store.reserve import RESERVE, read_reserve
from edge.service.store.ring import frames, ring_files
from edge.service.store.rows import AUDIT, FINDING, TREND, RowFormat
from edge.service.store.schema import DATABASE, RAW
from firmware_io.errors import InputError
from firmware_io.signals import SI_UNITS

Rows = Iterator[Sequence[Any]]  # the header comes first
PAGE = 500  # rows to a query: a long one would keep the service from trimming its journal
_FORMULA = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_BLADES = (1, 2, 3)


def write_csv(rows: Iterable[Sequence[Any]], file: TextIO) -> None:
    csv.writer(file).writerows([_cell(value) for value in row] for row in rows)


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe. Numbers stay numbers."""
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA) or value[:1] in ("\t", "\r")
    ):
        return "'" + value
    return None if isinstance(value, float) and math.isnan(value) else value


def _select(folder: Path, table: str, columns: str, where: str, *values: Any) -> Iterator[Any]:
    path = folder / DATABASE
    sql = f"SELECT id, {columns} FROM {table} WHERE id > ? AND {where} ORDER BY id LIMIT {PAGE}"
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no store yet; `rotorwatch run` makes it")
        with closing(connect_read_only(path)) as connection:
            last = 0
            while version_of(connection) and (
                page := connection.execute(sql, (last, *values)).fetchall()
            ):
                last = page[-1][0]
                yield from (row[1:] for row in page)
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"{path}: {error}") from None


def _object(form: RowFormat[Any], text: str | bytes) -> dict[str, Any]:
    try:
        fields: dict[str, Any] = msgspec.to_builtins(form.decode(text))
    except InputError:
        return {"reason": f"a damaged row: {text!r}"}
    return fields


def _offsets(values: Sequence[float] | None) -> Sequence[float | None]:
    return values or (None, None, None)


def findings(folder: Path, since: str) -> Rows:
    named = ("kind", "state", "level", "blade", "component", "fault", "reason", "advice")
    yield ("utc", "elapsed_s", *named, "details")
    columns = "utc, elapsed_s, finding"
    for utc, elapsed_s, text in _select(folder, "findings", columns, "utc >= ?", since):
        finding = _object(FINDING, text)
        cells = [finding.pop(name, None) for name in named]
        rest = {name: value for name, value in finding.items() if value not in (None, [], {})}
        yield (utc, elapsed_s, *cells, msgspec.json.encode(rest).decode())


def trends(folder: Path, since: str) -> Rows:
    query = (folder, "trends", "utc, elapsed_s, readings", "utc >= ?", since)
    names = sorted({name for *_, text in _select(*query) for name in _object(TREND, text)})
    yield ("utc", "elapsed_s", *names)
    for utc, elapsed_s, text in _select(*query):
        yield (utc, elapsed_s, *map(_object(TREND, text).get, names))


def audit(folder: Path, since: str) -> Rows:
    named = ("utc", "elapsed_s", "event", "actor", "reason", "kind", "sequence")
    of_plc = ("committed", "trial", "applied")
    yield (
        *named,
        *(f"offset{blade}_deg" for blade in _BLADES),
        "plc_sequence",
        *(f"plc_{name}{blade}_deg" for name in of_plc for blade in _BLADES),
        "step",
    )

    def row(entry: dict[str, Any]) -> Sequence[Any]:
        plc = entry.get("plc") or {}
        read_back = (x for name in of_plc for x in _offsets(plc.get(f"{name}_deg")))
        sent = _offsets(entry.get("offsets_deg"))
        return (*map(entry.get, named), *sent, plc.get("sequence"), *read_back, entry.get("step"))

    for (text,) in _select(folder, "audit", "entry", "utc >= ?", since):
        yield row(_object(AUDIT, text))
    for entry in read_reserve(folder / RESERVE):
        if entry.utc >= since:
            yield row(msgspec.to_builtins(entry))


def raw(folder: Path, since_unix_s: float) -> Rows:
    """The ring, as a recording that `analyze` reads."""
    with ExitStack() as files:
        chosen = []
        for path in ring_files(folder / RAW):
            with suppress(FileNotFoundError):  # the ring has just dropped it
                found = frames(files.enter_context(path.open("rb")))
                chosen += [frame for frame in found if frame.header.end_unix_s >= since_unix_s]
        if not chosen:
            raise InputError(f"{folder / RAW}: there are no raw samples of that time")
        names = list(dict.fromkeys(name for frame in chosen for name in frame.header.columns))
        units = SI_UNITS | {"time": "s"}
        yield [f"{name} [{units[name]}]" if name in units else name for name in names]
        for frame in chosen:
            yield from np.column_stack([frame.column(name) for name in names]).tolist()


def learned_calibration(folder: Path) -> str:
    rows = list(_select(folder, "calibrations", "calibration", "voided_utc IS NULL"))
    if not rows:
        raise InputError(f"{folder}: no probe has taught the service a calibration yet")
    return msgspec.json.format(str(rows[-1][0]), indent=1)


TABLES: dict[str, Callable[[Path, str], Rows]] = {
    "findings": findings,
    "trends": trends,
    "audit": audit,
}
