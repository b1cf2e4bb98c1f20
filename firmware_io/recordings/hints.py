"""What the columns say beyond their mapping: accelerometers to map, and the number of blades."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.recordings.columns import listing, stated_unit
from firmware_io.recordings.mapping import ColumnMapping
from firmware_io.recordings.names import split_unit, squash
from firmware_io.recordings.notes import Remark
from firmware_io.recordings.table import FileChannel
from firmware_io.signals import per_blade
from firmware_io.units import find_unit, si_factor

_ACCELEROMETER = re.compile(r".*(acc(el\w*)?\d?[xy]\d?|[xy]acc(el\w*)?)|a[xy]|channel[12]")
_ELSEWHERE = re.compile(
    r"blade|bld|blatt|\bb[123]\b|edge|flap|tip|root|hub|spinner|rotating|bearing|gear|gen|brg"
    r"|water|wave|vertical"
)
_BLADE_QUANTITIES = ("pitch", "pitch_demand", "flap_moment", "edge_moment")
_LEAST_TURNS = 10
TWO_BLADES = "rotors with two blades are not supported"


def _may_be_on_nacelle(channel: FileChannel) -> bool:
    label, unit = split_unit(channel.name)[0], find_unit(stated_unit(channel, "m/s^2") or "")
    if channel.kind != "number" or _ELSEWHERE.search(label.lower().replace("_", " ")):
        return False
    return unit[0] == "m/s^2" if unit else _ACCELEROMETER.fullmatch(squash(label)) is not None


def point_out_accelerometers(mapping: ColumnMapping, unused: Iterable[FileChannel]) -> None:
    """Which way a sensor's x axis points is not in its name."""
    found = list(filter(_may_be_on_nacelle, unused))
    if not found or any("acceleration" in signal for signal in mapping.sources):
        return
    flat = [channel for channel in found if not squash(split_unit(channel.name)[0]).endswith("z")]
    lines = []
    for signal, channel in zip(("fore_aft", "side_side"), flat or found, strict=False):
        has_unit = find_unit(stated_unit(channel, "m/s^2") or "")
        entry = repr(channel.name) if has_unit else f'{{column = {channel.name!r}, unit = "m/s^2"}}'
        lines.append(f"{signal}_acceleration = {entry}")
    fix = f"under [signals] in the config, as {' and '.join(lines)}"
    names = listing((channel.name for channel in found), 4)
    text = f"the direction of {names} is not known; if on the nacelle, say which is which {fix}"
    advice = f"Say which way {names} point: map them {fix}, or the other way round."
    mapping.remarks.append(Remark(mapping.table.name, "note", text, "acceleration", advice))


def _are_opposite(first: Floats, second: Floats, angle: Floats) -> bool:
    """Whether the two blades' 1P loads are half a turn apart, not a third."""
    known = np.isfinite(first) & np.isfinite(second) & np.isfinite(angle)
    if not known.any() or np.ptp(angle[known]) < _LEAST_TURNS * math.tau:
        return False
    wave = np.exp(-1j * angle[known]) * np.hanning(known.sum())
    loads = [np.clip(load[known], -1e100, 1e100) for load in (first, second)]
    one, two = (np.mean((load - load.mean()) * wave) for load in loads)
    is_strong = abs(one) > 0.05 * loads[0].std()
    return bool(is_strong and abs(one + two) < 0.3 * min(abs(one), abs(two)))


def _rotor_angle(
    mapping: ColumnMapping, heads: Mapping[str, tuple[Floats, Floats]], at: Floats
) -> Floats | None:
    for signal in ("azimuth", "rotor_speed"):
        source = mapping.sources.get(signal)
        if source and np.array_equal(heads[signal][0], at):
            values = np.nan_to_num(heads[signal][1], posinf=0, neginf=0).clip(-1e30, 1e30)
            values *= si_factor(source.unit or "1") * (source.given.scale if source.given else 1)
            return (
                np.unwrap(values)
                if signal == "azimuth"
                else np.cumsum(values * np.diff(at, prepend=at[0]))
            )
    return None


def check_blade_count(mapping: ColumnMapping, heads: Mapping[str, tuple[Floats, Floats]]) -> None:
    """`heads` are each signal's first times and cells."""
    known = {*mapping.sources, *mapping.ambiguous}
    pairs = [per_blade(name)[:2] for name in _BLADE_QUANTITIES]
    pairs = [pair for pair in pairs if set(pair) <= mapping.sources.keys()]
    if not pairs or any(signal.startswith("blade3") for signal in known):
        return
    for first, second in (pair for pair in pairs if pair[0].endswith("moment")):
        time = heads[first][0]
        angle = _rotor_angle(mapping, heads, time)
        if angle is None or not np.array_equal(time, heads[second][0]):
            continue
        if _are_opposite(heads[first][1], heads[second][1], angle):
            raise InputError(
                f"{mapping.table.name}: the loads of blades 1 and 2 are half a turn apart, and "
                f"{TWO_BLADES}"
            )
    text = f"it has columns for blades 1 and 2 only; {TWO_BLADES}, and their findings do not hold"
    advice = f"{TWO_BLADES.capitalize()}. If this one has three, record or map the third too."
    mapping.remarks.append(Remark(mapping.table.name, "warning", text, "third blade", advice))
