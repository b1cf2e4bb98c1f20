"""Decides which column is which signal, and how its cells become SI values."""

import difflib
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.recordings.columns import find_column, listing, no_such_column, stated_unit
from firmware_io.recordings.names import (
    SHAFT_SPEED,
    Meaning,
    Rank,
    recognise,
    si_unit_of,
    split_unit,
    suffixes,
)
from firmware_io.recordings.notes import Remark
from firmware_io.recordings.rotation import speed_ratio, unit_by_wrapping, units_by_ratio
from firmware_io.recordings.settings import Column, Signals
from firmware_io.recordings.table import Table
from firmware_io.signals import SI_UNITS
from firmware_io.units import find_unit, is_raw_unit, si_factor, usual_units

# Loggers use these names too, and mostly for degrees, rpm and kilowatts.
_EVERYDAY_NAME = re.compile(r"azimuth|power|\w+_speed|generator_torque|blade\d_(pitch|trim).*")
_FASTEST_ROTOR_RAD_S = 7.0
_ROWS_COMPARED = 1024


@dataclass(slots=True)
class SignalSource:
    """One signal's column."""

    signal: str
    column: int
    unit: str | None  # None while it is not known
    given: Column | None = None  # its entry in the config
    meaning: Meaning | None = None  # if its format has other conventions

    def to_si(self, cells: Floats) -> Floats:
        factor = si_factor(self.unit) if self.unit else 1.0
        scale, offset = (self.given.scale, self.given.offset) if self.given else (1.0, 0.0)
        gain, shift = scale * factor, offset * factor
        if self.meaning and (scale, offset) == (1, 0):
            gain, shift = gain * self.meaning.sign, self.meaning.offset
        if (gain, shift) == (1, 0):
            return cells
        with np.errstate(over="ignore", invalid="ignore"):
            return cells * gain + shift if shift else cells * gain


@dataclass(slots=True)
class ColumnMapping:
    table: Table
    sources: dict[str, SignalSource] = field(default_factory=dict)
    ambiguous: dict[str, list[int]] = field(default_factory=dict)  # signal: its possible columns
    absent: dict[str, str] = field(default_factory=dict)  # signal: its config column is not there
    remarks: list[Remark] = field(default_factory=list)

    def remark(self, level: Literal["note", "warning"], text: str) -> None:
        self.remarks.append(Remark(self.table.name, level, text))

    def name(self, source: SignalSource) -> str:
        return self.table.channels[source.column].name


def as_column(entry: str | Column) -> Column:
    return Column(column=entry) if isinstance(entry, str) else entry


def suggest_signal(name: str) -> str:
    """The end of a message about a signal name that is not known."""
    meaning = recognise(name)
    close = [meaning.signal] if meaning else difflib.get_close_matches(name, [*SI_UNITS, "time"], 1)
    return f"did you mean {close[0]}?" if close else "`rotorwatch init` lists the signals"


def map_columns(table: Table, signals: Signals, extra: Sequence[str]) -> ColumnMapping:
    """From the config first, then by name. Units that only the samples can tell stay open."""
    mapping = ColumnMapping(table)
    meanings = {
        column: meaning
        for column, channel in enumerate(table.channels)
        if channel.kind == "number" and (meaning := channel.recognised)
    }
    settled = set()
    for signal, entry in signals.items():
        if signal in SI_UNITS or signal in extra:
            if _map_given(mapping, signal, as_column(entry)):
                settled.add(signal)
        elif signal not in ("time", SHAFT_SPEED) and "did you" in suggest_signal(signal):
            mapping.remark(
                "warning", f"{signal} is no signal, and is not read; {suggest_signal(signal)}"
            )
    taken = {source.column for source in mapping.sources.values()}
    candidates = defaultdict(list)
    for column, meaning in meanings.items():
        is_wanted = meaning.signal != SHAFT_SPEED or SHAFT_SPEED in extra
        if is_wanted and column not in taken and meaning.signal not in settled:
            candidates[meaning.signal].append(column)
    _map_by_name(mapping, candidates, meanings)
    for channel in table.channels:
        meaning = recognise(channel.name) if channel.kind == "text" else None
        if meaning and meaning.signal not in settled and meaning.signal not in mapping.sources:
            mapping.remark("warning", f"{channel.name!r} is not read, because it holds no numbers")
    for name in extra:
        if name not in settled and name not in mapping.sources and not si_unit_of(name):
            _map_extra(mapping, name)
    for source in mapping.sources.values():
        meaning = table.channels[source.column].meaning
        source.meaning = meaning if meaning and meaning.signal == source.signal else None
    return mapping


def _unit_of(table: Table, column: int, signal: str) -> str | None:
    channel = table.channels[column]
    si_unit = si_unit_of(signal)
    meaning = channel.recognised
    fits = meaning and si_unit in (None, si_unit_of(meaning.signal))
    unit = stated_unit(channel, si_unit) or (meaning.unit if meaning and fits else None)
    if unit is None and si_unit is None:  # a channel of any kind, such as an accelerometer
        endings = [end for _, end in suffixes(channel.name) if end in ("g", "mg") or "/" in end]
        return endings[0] if endings else None
    return unit or (si_unit if si_unit in ("1", "kg/m^3") or signal == "wind_speed" else None)


def _map_given(mapping: ColumnMapping, signal: str, given: Column) -> bool:
    table = mapping.table
    if not given.column:
        return True
    column = find_column(table, given.column)
    if column is None:
        # The service's own snapshots and exports are read with the config of the turbine's logger.
        if any(split_unit(channel.name)[0] == signal for channel in table.channels):
            mapping.remark("note", f"no column {given.column!r}, so the column {signal} is used")
            return False
        mapping.absent[signal] = no_such_column(table, given.column, signal)
        return True
    name = table.channels[column].name
    if table.channels[column].kind != "number":
        raise InputError(f"{table.name}: {name!r}, the config's {signal}, holds no numbers")
    stated = _unit_of(table, column, signal) or split_unit(given.column)[1]
    in_file = stated_unit(table.channels[column], None)
    is_overruled = given.unit and find_unit(in_file or "") not in (None, find_unit(given.unit))
    if is_overruled and given.scale == 1:
        text = f"{name!r} is read in {given.unit}, as the config says; the file says {in_file}"
        mapping.remark("warning", text)
    unit, si_unit = given.unit or stated, si_unit_of(signal)
    if si_unit not in (None, "1") and given.scale != 1 and is_raw_unit(unit or ""):
        mapping.remark("note", f"the scale of {name!r} is taken to be in {si_unit} per {unit}")
        unit = si_unit
    mapping.sources[signal] = SignalSource(signal, column, unit, given)
    return True


def _map_by_name(
    mapping: ColumnMapping, candidates: dict[str, list[int]], meanings: dict[int, Meaning]
) -> None:
    table = mapping.table
    for signal, columns in candidates.items():
        candidates[signal] = [c for c in columns if _unit_of(table, c, signal)] or columns
    ranks = {signal: min(meanings[c].rank for c in found) for signal, found in candidates.items()}
    ranks |= dict.fromkeys(mapping.sources, Rank.OWN)
    for signal, columns in candidates.items():
        best = [column for column in columns if meanings[column].rank == ranks[signal]]
        # Blades are compared with each other, so a stand-in must not join the real thing.
        siblings = [rank for other, rank in ranks.items() if other[6:] == signal[6:]]
        if signal.startswith("blade") and min(siblings) < ranks[signal] >= Rank.STAND_IN:
            continue
        if len(best) > 1 and not _are_copies(table, best):
            mapping.ambiguous[signal] = best
            mapping.remark(
                "warning",
                f"{signal} is not read, because it could be any of "
                f"{listing(table.channels[column].name for column in best)}; "
                "choose one under [signals] in the config",
            )
        else:
            mapping.sources[signal] = SignalSource(
                signal, best[0], _unit_of(table, best[0], signal)
            )


def _are_copies(table: Table, columns: list[int]) -> bool:
    first, *others = table.head(columns, _ROWS_COMPARED)
    varies = np.any(first[1:] > first[:-1]) or np.any(first[1:] < first[:-1])
    return bool(varies) and all(np.array_equal(first, other, equal_nan=True) for other in others)


def _map_extra(mapping: ColumnMapping, name: str) -> None:
    column = find_column(mapping.table, name)
    if column is not None and mapping.table.channels[column].kind == "number":
        unit = _unit_of(mapping.table, column, name) or split_unit(name)[1]
        mapping.sources[name] = SignalSource(name, column, unit)


def settle_units(mapping: ColumnMapping, heads: dict[str, tuple[Floats, Floats]]) -> None:
    """Fills in the open units where they can be known. `heads` are first times and cells."""
    table = mapping.table
    proven = _prove_rotation_units(mapping, heads)
    is_si = all(si_factor(unit) == 1 for unit in proven)
    for signal, source in list(mapping.sources.items()):
        si_unit = si_unit_of(signal)
        if si_unit is None:
            continue
        if source.unit is None and mapping.name(source) == signal and (is_si or table.holds_si):
            speeds = np.abs(heads[signal][1]) if signal == "rotor_speed" else np.zeros(1)
            is_plausible = np.sum(speeds > _FASTEST_ROTOR_RAD_S) <= len(speeds) / 2
            if is_plausible and (table.holds_si or proven or not _EVERYDAY_NAME.fullmatch(signal)):
                source.unit = si_unit
        if source.unit is None or (find_unit(source.unit) or [""])[0] != si_unit:
            _ask_for_unit(mapping, source, si_unit)


def _ask_for_unit(mapping: ColumnMapping, source: SignalSource, si_unit: str) -> None:
    name = mapping.name(source)
    units = usual_units(si_unit)
    problem = f"is in {source.unit!r}, which is not {si_unit}" if source.unit else "has no unit"
    others = f" (or {', '.join(units[1:])})" if units[1:] else ""
    fix = (
        f"under [signals] in the config, set "
        f'{source.signal} = {{column = {name!r}, unit = "{units[0]}"}}{others}'
    )
    if is_raw_unit(source.unit or ""):
        fix = (
            f"under [signals] in the config, set {source.signal} = "
            f"{{column = {name!r}, scale = ...}} with the {si_unit} per {source.unit}"
        )
    if source.given:
        raise InputError(f"{mapping.table.name}: {name!r} {problem}; {fix}")
    mapping.remark("warning", f"{name!r} is not read, because it {problem}; {fix}")
    mapping.ambiguous[source.signal] = [source.column]
    del mapping.sources[source.signal]


def _prove_rotation_units(
    mapping: ColumnMapping, heads: dict[str, tuple[Floats, Floats]]
) -> list[str]:
    """Sets or checks the units of azimuth and rotor speed. Returns those that it had to find."""
    angle, speed = (mapping.sources.get(signal) for signal in ("azimuth", "rotor_speed"))
    if angle is None or (angle.given and angle.given.scale != 1):
        return []
    proven = []
    time, azimuth = heads["azimuth"]
    wraps_in = unit_by_wrapping(azimuth)
    is_stated = stated_unit(mapping.table.channels[angle.column], "rad") or (
        angle.given and angle.given.unit
    )
    if wraps_in and not is_stated:
        angle.unit = wraps_in
        proven.append(wraps_in)
    elif wraps_in and angle.unit and not math.isclose(si_factor(angle.unit), si_factor(wraps_in)):
        text = f"{mapping.name(angle)!r} is read in {angle.unit}, but it wraps as if in {wraps_in}"
        mapping.remark("warning", text)
    if speed is None or not np.array_equal(time, heads["rotor_speed"][0], equal_nan=True):
        return proven
    scale = speed.given.scale if speed.given else 1.0
    ratio = speed_ratio(time, azimuth, heads["rotor_speed"][1])
    pair = units_by_ratio(ratio / abs(scale), angle.unit, speed.unit) if ratio else None
    if pair:
        proven += [new for new, old in zip(pair, (angle.unit, speed.unit), strict=True) if not old]
        angle.unit, speed.unit = pair
    elif ratio and angle.unit and speed.unit:
        times = ratio / abs(scale) * si_factor(angle.unit) / si_factor(speed.unit)
        mapping.remark(
            "warning",
            f"{mapping.name(angle)!r} turns {times:.3g} times as fast as {mapping.name(speed)!r} "
            "says; check their units and that of the time",
        )
    return proven
