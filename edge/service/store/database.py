"""SQLite that never raises: trouble becomes `problem`, and the file is left as it is."""

import logging
import shutil
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from edge.service.store.schema import APPLICATION_ID, MIGRATIONS

Statement = tuple[str, Sequence[Any]]
log = logging.getLogger(__name__)

LEAST_FREE = 5_000_000
# As large as a saved state: a small write may still fit in the journal when nothing else does.
_PROBE = (
    "DROP TABLE IF EXISTS probe",
    "CREATE TABLE probe AS SELECT zeroblob(1000000)",
    "DROP TABLE probe",
)
_PASSING = (
    sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_NOMEM, sqlite3.SQLITE_PROTOCOL,
)  # fmt: skip


class Unusable(sqlite3.DatabaseError):
    """Damaged, foreign, or from a newer release."""


def connect_read_only(path: Path) -> sqlite3.Connection:
    """Also on a full disk, or for a user who may not write there, as a plain reader needs to."""
    uri = f"{path.resolve().as_uri()}?mode=ro"
    connection = sqlite3.connect(uri, uri=True, timeout=1.0)
    try:
        connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        connection.close()
        journal = Path(f"{path}-wal")
        is_whole = not journal.exists() or not journal.stat().st_size
        if not (isinstance(error, sqlite3.OperationalError) and is_whole):
            raise
        return sqlite3.connect(f"{uri}&immutable=1", uri=True)
    return connection


def version_of(connection: sqlite3.Connection) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    (owner,) = connection.execute("PRAGMA application_id").fetchone()
    (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if tables and owner != APPLICATION_ID:
        raise Unusable("it belongs to another program")
    if version > len(MIGRATIONS):
        raise Unusable(f"it has version {version}, from a newer release")
    return int(version)


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.problem: str | None = None
        self._lasting = False  # the problem will not go away without a person
        self._connection: sqlite3.Connection | None = None
        self._inode = 0
        self.recover()

    def write(self, *statements: Statement) -> bool:
        """All or none, and flushed to the disk."""
        if self._connection is None or self.problem is not None:
            return False
        try:
            _transact(self._connection, statements)
        except sqlite3.Error as error:
            self._fail(error)
        return self.problem is None

    def query(self, sql: str, *parameters: Any) -> list[Any]:
        if self._lasting:
            return []
        if self._connection is None:  # it could not be opened for writing, but may be readable
            with suppress(sqlite3.Error, OSError), closing(connect_read_only(self.path)) as reader:
                return reader.execute(sql, parameters).fetchall()
            return []
        try:
            return self._connection.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            self._fail(error)
            return []

    def verify(self) -> None:
        """Looks at the audit trail on the disk itself: our own page cache would hide damage."""
        if self.problem is not None:
            return
        try:
            if not self.path.exists() or self.path.stat().st_ino != self._inode:
                raise Unusable("it was moved or deleted while in use")
            self._check("quick_check(audit)")
            self._require_room()
        except (sqlite3.Error, OSError) as error:
            self._fail(error)

    def recover(self) -> None:
        """Opens it, or tries whether a full disk has room again."""
        if self._lasting:
            return
        try:
            self._require_room()
            self._connection = self._connection or self._open()
            if self.problem is not None:
                for sql in _PROBE:
                    _transact(self._connection, [(sql, ())])
        except (sqlite3.Error, OSError) as error:
            self._fail(error)
            return
        if self.problem is not None:
            log.info("%s can be written again", self.path)
        self.problem = None

    def used_bytes(self) -> int:
        rows = self.query(
            "SELECT (page_count - freelist_count) * page_size"
            " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        return int(rows[0][0]) if rows else 0

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _require_room(self) -> None:
        if shutil.disk_usage(self.path.parent).free < LEAST_FREE:
            raise OSError("the disk is full")

    def _check(self, pragma: str) -> None:
        with closing(connect_read_only(self.path)) as reader:
            version_of(reader)
            (verdict,) = reader.execute(f"PRAGMA {pragma}").fetchone()
        if verdict != "ok":
            raise Unusable(f"it is damaged: {' '.join(verdict.split())[:100]}")

    def _open(self) -> sqlite3.Connection:
        # A file that a crash left at its first page may need its journal rolled back, by a writer.
        if self.path.exists() and not Path(f"{self.path}-journal").exists():
            self._check("quick_check(1)")
        connection = sqlite3.connect(self.path, timeout=0.5, isolation_level=None)
        try:
            version = version_of(connection)
            for pragma in (
                "auto_vacuum = FULL", "journal_mode = WAL", "synchronous = FULL",
                "wal_autocheckpoint = 64", "journal_size_limit = 262144", "cache_size = -512",
            ):  # fmt: skip
                connection.execute(f"PRAGMA {pragma}")
            for number, steps in enumerate(MIGRATIONS[version:], start=version + 1):
                stamp = f"PRAGMA user_version = {number}"
                _transact(connection, [(step, ()) for step in (*steps, stamp)])
            self._inode = self.path.stat().st_ino
        except BaseException:
            connection.close()
            raise
        return connection

    def _fail(self, error: Exception) -> None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        self._lasting = not (isinstance(error, OSError) or code in _PASSING)
        if self._lasting:
            problem = f"{self.path} cannot be used ({error}): move it aside and restart"
        else:
            problem = f"{self.path} cannot be written ({error})"
        if problem != self.problem:
            log.error("%s. Commands are stopped; monitoring goes on", problem)
        self.problem = problem


def _transact(connection: sqlite3.Connection, statements: Sequence[Statement]) -> None:
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        for sql, parameters in statements:
            connection.execute(sql, parameters)
