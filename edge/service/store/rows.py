"""The JSON in the database's rows and in the audit reserve. Without a `format` it has the first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import msgspec

from edge.calibration import FORMAT, Calibration
from edge.memory import Migration, added
from edge.memory.migrations import migrate, read_exactly
from edge.outputs.json_text import to_json
from edge.trim.audit import AuditEntry
from firmware_io.errors import InputError

Row = TypeVar("Row")
_QUOTED = 1000  # characters of what cannot be read


@dataclass(frozen=True)
class RowFormat(Generic[Row]):
    kind: type[Row]
    migrations: Sequence[Migration] = ()

    def encode(self, value: object) -> str:
        fields = msgspec.json.decode(to_json(value))
        return to_json({"format": len(self.migrations) + 1, **fields}).decode()

    def decode(self, text: str | bytes) -> Row:
        """Raises InputError."""
        fields = _object(text)
        version = fields.pop("format", 1)
        fields = migrate(fields, version, self.migrations)
        return read_exactly(fields, lambda data: msgspec.convert(data, self.kind))


AUDIT = RowFormat(
    AuditEntry, migrations=([added("plc.cleared"), added("plc.memory_lost")], [added("step")])
)
FINDING = RowFormat(dict[str, Any])
TREND = RowFormat(dict[str, float])


def audit_entry(text: str | bytes, place: str, event: str | None = None) -> AuditEntry:
    """An `unreadable` one, if it is that, or is not the `event` that it was filed as."""
    try:
        entry = AUDIT.decode(text)
        if event not in (None, entry.event):
            raise InputError(f"it is filed as {event}")
    except InputError as error:
        quoted = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
        reason = f"{place} cannot be read ({error}): {quoted[:_QUOTED]}"
        return AuditEntry(event="unreadable", reason=reason)
    return entry


def calibration(text: str | bytes) -> Calibration:
    """As in a calibration file, with the `format` of one. Raises InputError."""
    fields = _object(text)
    if fields.get("format") not in range(1, FORMAT + 1) or "sections" not in fields:
        raise InputError("its calibration lacks `sections`, or has an unknown `format`")
    try:
        return msgspec.convert(fields, Calibration)
    except msgspec.ValidationError as error:
        raise InputError(f"its calibration is damaged: {error}") from error


def _object(text: str | bytes) -> dict[str, Any]:
    try:
        return msgspec.json.decode(text, type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeDecodeError, TypeError, RecursionError) as error:
        raise InputError(str(error)) from error
