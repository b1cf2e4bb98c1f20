"""The text of a starting config, blank or drafted from a recording."""

import re
import textwrap
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from firmware_io.errors import InputError
from firmware_io.recordings.columns import stated_unit
from firmware_io.recordings.formats import open_table
from firmware_io.recordings.mapping import ColumnMapping, map_columns
from firmware_io.recordings.names import is_time_name, si_unit_of
from firmware_io.recordings.recording import Recording
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import Table
from firmware_io.signals import SI_UNITS
from firmware_io.units import find_unit, usual_units

_COLUMNS_OFFERED = 40
_SIGNALS_OFFERED = 3  # for each column
_EXAMPLES = """\
# time = "Timestamp"
# rotor_speed = "rotor_speed_[rpm]"
# blade1_flap_moment = {column = "M1", unit = "kN*m"}"""


@dataclass(frozen=True, slots=True)
class Draft:
    text: str
    mapped: int = 0
    problems: tuple[str, ...] = ()


def _quoted(text: str) -> str:
    """A TOML string that stays on its line, whatever a file calls its columns."""
    letters = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text)
    return '"' + "".join(letters) + '"'


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else "?" for letter in text)
    return [f"# {line}" for line in textwrap.wrap(printable, 98, break_on_hyphens=False)]


def _column_name(table: Table, column: int) -> str:
    name = table.channels[column].name
    is_unique = sum(channel.name == name for channel in table.channels) == 1
    return _quoted(name if is_unique else f"column {column + 1}")


def _entry(table: Table, signal: str, column: int, unit: str) -> str:
    return f"{signal} = {{column = {_column_name(table, column)}, unit = {_quoted(unit)}}}"


def _choice(table: Table, signal: str, column: int) -> str:
    """With no known unit, the line does not load until the user has put one in."""
    si_unit = si_unit_of(signal) or "1"
    unit = stated_unit(table.channels[column], si_unit) or ""
    if (find_unit(unit) or [""])[0] == si_unit:
        return f"# {_entry(table, signal, column, unit)}"
    return f"# {_entry(table, signal, column, '?')}  # {' or '.join(usual_units(si_unit))}"


def _open_choices(mapping: ColumnMapping) -> list[str]:
    table, lines = mapping.table, []
    for signal, columns in mapping.ambiguous.items():
        task = "Choose one" if len(columns) > 1 else "Give the unit"
        lines += ["", f"# {task}:", *(_choice(table, signal, column) for column in columns)]
    placed = {source.column for source in mapping.sources.values()}.union(
        *mapping.ambiguous.values()
    )
    free = [
        name for name in SI_UNITS if name not in mapping.sources and name not in mapping.ambiguous
    ]
    offers: list[list[str]] = []
    others = []
    for column, channel in enumerate(table.channels):
        if column in placed or channel.kind != "number" or is_time_name(channel.name):
            continue
        units = (find_unit(stated_unit(channel, si_unit) or "") for si_unit in ("m/s^2", "rad/s"))
        si_unit, factor = next(filter(None, units), ("1", 1))
        fitting = [name for name in free if SI_UNITS[name] == si_unit != "1"]
        if si_unit == "m/s":  # wind comes in m/s, and vibration in far smaller units
            fitting = [name for name in fitting if (name == "wind_speed") == (factor > 0.1)]
        if fitting and len(offers) < _COLUMNS_OFFERED:
            offers.append([_choice(table, name, column) for name in fitting[:_SIGNALS_OFFERED]])
        else:
            others.append(_column_name(table, column))
    if offers:
        lines += ["", "# By their units, these columns could be signals. Keep only what is right:"]
        lines += [line for offer in offers for line in offer]
    if others:
        more = " and more" if len(others) > _COLUMNS_OFFERED else ""
        lines += ["", *_comment(f"Other columns: {', '.join(others[:_COLUMNS_OFFERED])}{more}.")]
    return lines


def _fill(signal_lines: list[str]) -> str:
    names = dict.fromkeys(re.sub(r"\d", "N", name) for name in SI_UNITS)
    known = _comment(f"The signals, with N for the blade: time, {', '.join(names)}.")
    template = files(__package__).joinpath("starting.toml").read_text("utf-8")
    return template.replace("@SIGNALS@", "\n".join([*signal_lines, "", *known]))


def blank_config() -> Draft:
    return Draft(_fill([_EXAMPLES]))


def draft_config(path: Path) -> Draft:
    """What the recording leaves open is written as comments, so the draft loads as it is."""
    table = open_table(path, RecordingSettings())
    lines = _comment(f"Drafted from {path.name}.")
    mapping = None
    problems = []
    try:
        recording = Recording(table, {}, RecordingSettings(), ())
        mapping, clock = recording.mapping, recording.clock
        lines += _comment(f"Time: {clock.label}. Rate: {1 / recording.step_s:.5g} Hz.")
        recording.check_rate()
    except InputError as error:
        problems.append(str(error).removeprefix(f"{path}: "))
        lines += _comment(f"To be settled: {problems[-1]}.")
    mapping = mapping or _by_name_alone(table)
    lines += [_entry(table, s.signal, s.column, s.unit or "1") for s in mapping.sources.values()]
    problems += [remark.text for remark in mapping.remarks]
    return Draft(_fill(lines + _open_choices(mapping)), len(mapping.sources), tuple(problems))


def _by_name_alone(table: Table) -> ColumnMapping:
    """For a table whose samples cannot be read yet, as when it has no time."""
    try:
        mapping = map_columns(table, {}, ())
    except InputError:
        return ColumnMapping(table)
    for signal, source in list(mapping.sources.items()):
        if (find_unit(source.unit or "") or [""])[0] != si_unit_of(signal):
            mapping.ambiguous[signal] = [mapping.sources.pop(signal).column]
    return mapping
