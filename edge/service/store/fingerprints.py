"""Digests that say whether something learned earlier still fits the config."""

import hashlib
from pathlib import Path
from typing import Any

import msgspec

from edge.config import Config

# Changing these tables leaves what was learned as valid as it was.
_NOT_LEARNED_FROM = ("service", "store", "scada", "web", "limits", "plc", "signals", "recording")
# Of a device, only these keys say what its numbers mean.
_MEANING = ("signals", "bursts", "byte_order", "address_base", "delay_s", "rate_hz")


def of_pipeline(config: Config) -> str:
    """All that shapes the pipeline's memory, but for the calibration."""
    from importlib.metadata import version

    tables = msgspec.structs.asdict(config) | {"devices": _devices(config)}
    kept = {name: table for name, table in tables.items() if name not in _NOT_LEARNED_FROM}
    return digest(version("rotorwatch"), kept)


def of_signals(config: Config) -> str:
    """All that says what the signals mean."""
    return digest(config.conventions, config.azimuth, _devices(config))


def digest(*parts: Any) -> str:
    encoded = msgspec.json.encode(parts, enc_hook=_content, order="deterministic")
    return hashlib.sha256(encoded).hexdigest()


def _devices(config: Config) -> list[list[Any]]:
    return [[getattr(device, key) for key in _MEANING] for device in config.devices]


def _content(value: Any) -> str:
    """A file that the config names counts by what is in it, wherever it lies."""
    if isinstance(value, Path) and value.is_file():
        return hashlib.sha256(value.read_bytes()).hexdigest()
    return ""
