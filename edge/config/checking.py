"""Finds the one key that is wrong in a config, and says in plain words how to put it right."""

import difflib
import json
import math
import re
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Union, get_args, get_origin

import msgspec
from msgspec import inspect

from edge.config.toml_text import Keys

Convert = Callable[[Any, Any], Any]


class WrongKey(Exception):
    def __init__(self, keys: Keys, problem: str) -> None:
        super().__init__(problem)
        self.keys = keys


def key_name(keys: Keys) -> str:
    """As `devices[2].port`, counting from 1 as people do."""
    parts = (
        f"[{key + 1}]" if isinstance(key, int) else f".{key if key.isidentifier() else _shown(key)}"
        for key in keys
    )
    return "".join(parts).removeprefix(".")


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    return json.dumps(value, default=str, ensure_ascii=False)[:60]


def _choices(annotation: Any) -> Iterator[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _choices(get_args(annotation)[0])
    elif origin in (Union, types.UnionType):
        for choice in get_args(annotation):
            yield from _choices(choice)
    else:
        yield annotation


def _is_table(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, msgspec.Struct)


def _fields(table: Any) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(table)}


def _bounds(kind: inspect.IntType | inspect.FloatType) -> str:
    words = {"above": kind.gt, "at least": kind.ge, "below": kind.lt, "at most": kind.le}
    limits = [f"{word} {x:g}" for word, x in words.items() if x is not None and x < 1e100]
    return " " + " and ".join(limits) if limits else ""


def _wanted(kind: inspect.Type) -> str:
    match kind:
        case inspect.UnionType():
            return " or ".join(
                _wanted(t) for t in kind.types if not isinstance(t, inspect.NoneType)
            )
        case inspect.LiteralType():
            return " or ".join(map(_shown, kind.values))
        case inspect.FloatType():
            return f"a number{_bounds(kind)}"
        case inspect.IntType():
            return f"a whole number{_bounds(kind)}"
        case inspect.BoolType():
            return "true or false"
        case inspect.TupleType():
            return f"a list of {len(kind.item_types)} values in [brackets]"
        case inspect.CollectionType(item_type=inspect.StructType()):
            return "a list of tables, each under a heading in [[double brackets]]"
        case inspect.CollectionType():
            return "a list in [brackets]"
        case inspect.StructType() | inspect.DictType():
            return "a table"
        case inspect.CustomType(cls=cls) if cls is Path:
            return "a path in quotes"
    return "text in quotes"


def _from_own_check(keys: Keys, message: str) -> WrongKey:
    """A table's own message may begin with the key inside it that it is about."""
    inner = re.match(r"([a-z_0-9]+(?:\.\w+)*): (.*)", message, re.DOTALL)
    return WrongKey((*keys, *inner[1].split(".")), inner[2]) if inner else WrongKey(keys, message)


class Checker:
    def __init__(self, root: type, convert: Convert) -> None:
        self._root = root
        self._convert = convert

    def check(self, value: Any, annotation: Any, keys: Keys = ()) -> None:
        """Raises WrongKey for the innermost key that is wrong."""
        if isinstance(value, float) and not math.isfinite(value):
            raise WrongKey(keys, f"must be a finite number, not {value}")
        for key, item, item_annotation in self._items(value, annotation, keys):
            self.check(item, item_annotation, (*keys, key))
        try:
            self._convert(value, annotation)
        except msgspec.ValidationError as error:
            if not re.match(r"Expected `|Invalid enum|Number out|Invalid value", str(error)):
                raise _from_own_check(keys, str(error)) from error
            wanted = _wanted(inspect.type_info(annotation))
            found = "empty" if value == "" else _shown(value)
            is_quoted = isinstance(value, str) and re.fullmatch(r"[-+\d.e]+|true|false", value)
            fix = "; remove the quotes" if is_quoted else ""
            raise WrongKey(keys, f"must be {wanted}, not {found}{fix}") from error

    def _items(self, value: Any, annotation: Any, keys: Keys) -> list[tuple[str | int, Any, Any]]:
        for choice in _choices(annotation):
            origin, inner = get_origin(choice), get_args(choice)
            if isinstance(value, dict) and _is_table(choice):
                fields = _fields(choice)
                self._check_keys(value, fields, keys)
                return [(key, item, fields[key].type) for key, item in value.items()]
            if isinstance(value, dict) and origin is dict:
                return [(key, item, inner[1]) for key, item in value.items()]
            if isinstance(value, list) and origin in (tuple, list):
                each = [inner[0]] * len(value) if origin is list or ... in inner else inner
                return list(zip(range(len(value)), value, each, strict=False))
        return []

    def _check_keys(
        self, table: dict[str, Any], fields: dict[str, msgspec.structs.FieldInfo], keys: Keys
    ) -> None:
        for key in table:
            if key not in fields:
                raise WrongKey((*keys, key), f"no such key; {self.advice(key, list(fields))}")
        for key, field in fields.items():
            if field.required and key not in table:
                wanted = _wanted(inspect.type_info(field.type))
                raise WrongKey((*keys, key), f"missing; add it, as {wanted}")

    def home_of(self, key: str) -> str | None:
        """Where a key belongs that stands under the wrong heading."""
        tables = _fields(self._root)
        for name, field in tables.items():
            if any(_is_table(table) and key in _fields(table) for table in _choices(field.type)):
                return f"it belongs under [{name}]"
        return "it belongs at the top of the file, above every heading" if key == "format" else None

    def advice(self, key: str, known: list[str]) -> str:
        close = difflib.get_close_matches(key.lower(), known, 1, 0.7)
        close = close or [name for name in known if name.startswith(f"{key.lower()}_")]
        guess = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
        return self.home_of(key) or guess
