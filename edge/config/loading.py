"""Reads a config file. Every error names the file, the line, the key and the fix."""

import os
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import msgspec

from edge.config.checking import Checker, WrongKey, key_name
from edge.config.root import Config
from edge.config.toml_text import line_of, parse_toml
from firmware_io.errors import InputError
from firmware_io.recordings.hints import TWO_BLADES
from firmware_io.recordings.mapping import as_column, suggest_signal
from firmware_io.recordings.names import si_unit_of
from firmware_io.text import read_text
from firmware_io.units import is_raw_unit, si_factor

_BLADE_COUNTS = ("blades", "blade_count", "number_of_blades", "num_blades", "n_blades")


def load_config(path: Path | None) -> Config:
    """Defaults if there is no file. Every `Path` value is taken relative to the file."""
    return Config() if path is None else config_from_text(read_text(Path(path)), Path(path))


def config_from_text(text: str, path: Path) -> Config:
    """The config that `text` would give if it were saved at `path`."""
    document = parse_toml(path, text)
    convert = partial(msgspec.convert, dec_hook=partial(_to_path, path.parent))
    checker = Checker(Config, convert)
    try:
        _check_format(document.get("format"))
        _check_blades(document.get("turbine"))
        checker.check(document, Config)
        config: Config = convert(document, Config)
        _check_signals(config, checker)
    except WrongKey as error:
        line = line_of(text, error.keys)
        place = [f"{path}, line {line}" if line else str(path), key_name(error.keys)]
        raise InputError(": ".join([*filter(None, place), str(error)])) from error
    return config


def _check_format(version: Any) -> None:
    known = Config().format
    if isinstance(version, int) and version > known:
        raise WrongKey(
            ("format",),
            f"{version} is newer than this rotorwatch, which reads format {known}; upgrade it",
        )


def _check_blades(turbine: Any) -> None:
    """The number is no setting, but those who have two blades will look for one."""
    for key in _BLADE_COUNTS if isinstance(turbine, dict) else ():
        if (count := turbine.pop(key, 3)) != 3:
            problem = TWO_BLADES if count == 2 else "only rotors with three blades are supported"
            raise WrongKey(("turbine", key), problem)


def _to_path(folder: Path, _: type, value: Any) -> Path:
    if not isinstance(value, str) or not value:
        raise TypeError("Expected `path`")
    if any(character < " " for character in value):
        raise ValueError("a backslash in double quotes is an escape; write the path with /")
    if os.name != "nt":
        if PureWindowsPath(value).drive and not value.startswith("/"):
            raise ValueError(f"{value} is a Windows path; give it relative to the config file")
        value = value.replace("\\", "/")
    return Path(folder, os.path.expanduser(value))  # noqa: PTH111 - Path's version may raise


def _check_signals(config: Config, checker: Checker) -> None:
    accelerometers = {bearing.signal for bearing in config.bearings}
    for signal, entry in config.signals.items():
        si_unit = "s" if signal == "time" else si_unit_of(signal)
        if si_unit is None and signal not in accelerometers:
            advice = checker.home_of(signal) or suggest_signal(signal)
            raise WrongKey(("signals", signal), f"no such signal; {advice}")
        column = as_column(entry)
        if signal == "time" and (column.offset or column.delay_s or column.scale < 0):
            raise WrongKey(("signals", signal), "takes only a column, a unit and a positive scale")
        try:
            if (
                column.unit is not None
                and si_unit not in (None, "1", "s")
                and is_raw_unit(column.unit)
            ):
                if column.scale == 1:
                    raise InputError(f"give a scale too, in {si_unit} per {column.unit}")
            elif column.unit is not None:
                si_factor(column.unit, si_unit)
        except InputError as error:
            raise WrongKey(("signals", signal, "unit"), str(error)) from error
