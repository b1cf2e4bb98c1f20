"""The base of every config table."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import msgspec

Finite = Annotated[float, msgspec.Meta(gt=-1e300, lt=1e300)]
Positive = Annotated[float, msgspec.Meta(gt=0, lt=1e300)]
Share = Annotated[float, msgspec.Meta(gt=0, le=1)]


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A config table. Checks across keys raise ValueError in `__post_init__`."""


class ConfigTable(NamedTuple):
    """A top-level key of the config, as the part that reads it declares it."""

    key: str
    annotation: Any
    default: Any
    check: Callable[[Any], None] | None = None  # across the tables of a list; raises ValueError
