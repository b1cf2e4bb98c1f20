"""Brings stored data up to today's layout, and reads it with no field lost or made up.

A layout's version is one more than the number of its migrations. A migration is a list of steps.
A step's path is dotted, and `*` in it is every item of a list or a dict.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import msgspec

from firmware_io.errors import InputError

Layout = TypeVar("Layout")
DEFAULT = object()  # in place of a field that takes its struct's default


@dataclass(frozen=True)
class MigrationStep:
    action: Literal["added", "removed", "renamed", "converted"]
    path: str
    argument: Any = None


Migration = Sequence[MigrationStep]


def added(path: str, value: Any = DEFAULT) -> MigrationStep:
    """A new field. Without a value, as plain lists and dicts, it takes its default."""
    return MigrationStep("added", path, value)


def removed(path: str) -> MigrationStep:
    return MigrationStep("removed", path)


def renamed(path: str, name: str) -> MigrationStep:
    """`name` is the field's new name in the same struct."""
    return MigrationStep("renamed", path, name)


def converted(path: str, function: Callable[[Any], Any]) -> MigrationStep:
    """For any other change; the path of the whole is "". `function` returns the new value.

    A struct is a dict here, a complex number `[real, imag]`, and an array `[dtype, shape, bytes]`.
    """
    return MigrationStep("converted", path, function)


def migrate(data: Any, version: object, migrations: Sequence[Migration]) -> Any:
    """Changes `data`, which is plain lists and dicts, in place."""
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{version!r} is not a version")
    if version > len(migrations) + 1:
        raise InputError(f"it has version {version}, from a newer release")
    whole = {"": data}
    for migration in migrations[version - 1 :]:
        for step in migration:
            try:
                for owner, key in _places(whole, ["", *filter(None, step.path.split("."))]):
                    _apply(step, owner, key)
            except (LookupError, TypeError, ValueError, AttributeError) as error:
                raise InputError(f"`{step.path}` cannot be migrated ({error!r})") from error
    return whole[""]


def read_exactly(data: Any, decode: Callable[[Any], Layout]) -> Layout:
    """msgspec alone would skip a renamed field, and fill in a default for the missing one."""
    try:
        value = decode(_without_defaults(data))
    except (msgspec.MsgspecError, TypeError, ValueError) as error:
        raise InputError(str(error)) from error
    _compare(data, value, "", may_lack=False)
    return value


def _places(node: Any, path: Sequence[str]) -> Iterator[tuple[Any, Any]]:
    if node is None or node is DEFAULT:
        return
    first, *rest = path
    keys: list[Any] = [int(first) if first.isdigit() and isinstance(node, list) else first]
    if first == "*":
        keys = list(node if isinstance(node, dict) else range(len(node)))
    for key in keys:
        if not rest:
            yield node, key
        elif isinstance(node, list) or key in node:
            yield from _places(node[key], rest)


def _apply(step: MigrationStep, owner: Any, key: Any) -> None:
    """A field that should be there and is not is left for `read_exactly` to name."""
    if step.action == "added":
        owner.setdefault(key, step.argument)
    elif isinstance(owner, dict) and key not in owner:
        return
    elif step.action == "removed":
        del owner[key]
    elif step.action == "renamed":
        owner[step.argument] = owner.pop(key)
    elif owner[key] is not DEFAULT:
        owner[key] = step.argument(owner[key])


def _without_defaults(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_defaults(item) for key, item in data.items() if item is not DEFAULT}
    return [_without_defaults(item) for item in data] if isinstance(data, list) else data


def _compare(data: Any, value: Any, path: str, may_lack: bool) -> None:
    pairs: Any = ()
    if isinstance(value, msgspec.Struct) and isinstance(data, dict):
        may_lack = may_lack or getattr(value, "only_gains_fields", False)
        fields = {
            name: getattr(value, attribute)
            for name, attribute in zip(
                value.__struct_encode_fields__, value.__struct_fields__, strict=True
            )
        }
        unknown = data.keys() - fields.keys() - {value.__struct_config__.tag_field}
        faults = [f"`{path}{name}` is unknown" for name in sorted(unknown)]
        faults += [
            f"`{path}{name}` is missing" for name in fields if not (may_lack or name in data)
        ]
        if faults:
            raise InputError(", ".join(faults[:4]))
        pairs = ((key, item, fields[key]) for key, item in data.items() if key in fields)
    elif isinstance(value, dict) and isinstance(data, dict):
        pairs = zip(data, data.values(), value.values(), strict=False)
    elif isinstance(value, list | tuple) and isinstance(data, list):
        pairs = zip(range(len(data)), data, value, strict=False)
    for key, item, read in pairs:
        if isinstance(item, dict | list):
            _compare(item, read, f"{path}{key}.", may_lack)
