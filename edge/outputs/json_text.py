"""Findings and status as JSON."""

from typing import Any

import msgspec


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # a NumPy number that a monitor let through
        return value.tolist()
    raise NotImplementedError(f"cannot write a {type(value).__name__} as JSON")


to_json = msgspec.json.Encoder(enc_hook=_plain).encode
