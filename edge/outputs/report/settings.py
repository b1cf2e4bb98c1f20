"""The settings that a result depends on, under their names in the config."""

from collections.abc import Collection, Iterator
from typing import Any

import msgspec

from edge.config import Config

__all__ = ["settings_used"]

_ALWAYS = ("turbine", "conventions", "tolerances", "detection")
_NEVER = ("store", "scada", "web", "plc", "service")

Table = tuple[str, list[tuple[str, str]]]


def settings_used(config: Config, also: Collection[str] = ()) -> Iterator[Table]:
    """Some tables whole; of the others, the keys that differ from their defaults."""
    defaults = Config()
    for name, table in msgspec.structs.asdict(config).items():
        if isinstance(table, msgspec.Struct) and name not in _NEVER:
            is_whole = name in _ALWAYS or name in also
            if rows := _rows(table, None if is_whole else getattr(defaults, name)):
                yield f"[{name}]", rows
    for bearing in config.bearings:
        yield "[[bearings]]", _rows(bearing, None)


def _rows(table: msgspec.Struct, default: msgspec.Struct | None) -> list[tuple[str, str]]:
    return [
        (key, _text(value))
        for key, value in msgspec.structs.asdict(table).items()
        if value is not None and value != getattr(default, key, None)
    ]


def _text(value: Any) -> str:
    if isinstance(value, msgspec.Struct):
        value = dict(_rows(value, None))
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_text(item)}" for key, item in value.items()) or "none"
    if isinstance(value, tuple | list):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)
