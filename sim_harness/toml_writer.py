"""Writes configs as TOML."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec


def changed_keys(value: Any) -> Any:
    """Plain values, without the keys that stand at their defaults."""
    if isinstance(value, msgspec.Struct):
        return {
            field.encode_name: changed_keys(own)
            for field in msgspec.structs.fields(value)
            if (own := getattr(value, field.name)) not in (field.default, {})
        }
    if isinstance(value, dict):
        return {key: changed_keys(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [changed_keys(each) for each in value]
    return str(value.resolve()) if isinstance(value, Path) else value


def toml_text(document: Mapping[str, Any]) -> str:
    return "\n".join(_lines(document, "")).lstrip() + "\n"


def _lines(table: Mapping[str, Any], path: str) -> Iterator[str]:
    headed = {key: value for key, value in table.items() if _needs_header(value, not path)}
    yield from (_pair(key, value) for key, value in table.items() if key not in headed)
    for key, value in headed.items():
        name = path + _name(key)
        for each in value if isinstance(value, list) else [value]:
            yield f"\n[[{name}]]" if isinstance(value, list) else f"\n[{name}]"
            yield from _lines(each, f"{name}.")


def _needs_header(value: object, is_top: bool) -> bool:
    if isinstance(value, dict):
        return is_top or any(isinstance(each, dict) for each in value.values())
    return isinstance(value, list) and any(isinstance(each, dict) for each in value)


def _name(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _value(key)


def _pair(key: str, value: object) -> str:
    return f"{_name(key)} = {_value(value)}"


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(_pair(*item) for item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return repr(float(value)) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
