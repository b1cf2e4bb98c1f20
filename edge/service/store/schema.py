"""The database's tables. A release that changes them appends a migration, and edits none."""

DATABASE, RAW, SNAPSHOTS = "store.sqlite", "raw", "snapshots"  # in the store's folder
ALARM, CHECKPOINT, SAMPLES = "alarm.json", "state.json", "samples.npz"  # in a snapshot's
UNREADABLE_STATE = "unreadable-state.msgpack"
APPLICATION_ID = 0x52574442  # "RWDB"

# Rows are ordered by `id`, never by `utc`: the wall clock jumps.
MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        f"PRAGMA application_id = {APPLICATION_ID}",
        """CREATE TABLE audit (
            id INTEGER PRIMARY KEY, utc TEXT NOT NULL, event TEXT NOT NULL, entry TEXT NOT NULL
        )""",
        "CREATE INDEX audit_by_event ON audit (event, id)",
        """CREATE TABLE findings (
            id INTEGER PRIMARY KEY, utc TEXT NOT NULL, elapsed_s REAL NOT NULL,
            kind TEXT NOT NULL, finding TEXT NOT NULL
        )""",
        """CREATE TABLE trends (
            id INTEGER PRIMARY KEY, utc TEXT NOT NULL, elapsed_s REAL NOT NULL,
            readings TEXT NOT NULL
        )""",
        """CREATE TABLE calibrations (
            id INTEGER PRIMARY KEY, utc TEXT NOT NULL, basis TEXT NOT NULL,
            calibration TEXT NOT NULL, voided_utc TEXT
        )""",
        """CREATE TABLE state (
            id INTEGER PRIMARY KEY CHECK (id = 1), utc TEXT NOT NULL, fingerprint TEXT NOT NULL,
            calibration TEXT NOT NULL, evidence_from_s REAL NOT NULL, memory BLOB NOT NULL,
            checksum INTEGER NOT NULL
        )""",
    ),
)
