"""Reads a config file."""

import tomllib
from pathlib import Path

import msgspec

from edge.config.root import Config
from firmware_io.errors import InputError


def load_config(path: Path | None) -> Config:
    """Defaults if there is no file. Every `Path` value is taken relative to the file."""
    if path is None:
        return Config()
    try:
        return msgspec.convert(
            tomllib.loads(path.read_text("utf-8")),
            Config,
            dec_hook=lambda _, value: path.parent / value,
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
