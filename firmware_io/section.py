"""The base of every config table."""

import msgspec


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A config table. Checks across keys raise ValueError in `__post_init__`."""
