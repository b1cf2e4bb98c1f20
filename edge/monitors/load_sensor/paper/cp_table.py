"""The rotor's power coefficient, and the tip-speed ratio that a torque implies."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmware_io.block import Floats
from firmware_io.errors import InputError
from firmware_io.text import read_text


@dataclass(frozen=True, slots=True)
class CpTable:
    pitch_rad: Floats
    tip_speed_ratios: Floats
    power: Floats  # (pitches, ratios)

    def tip_speed_ratio(self, torque_number: Floats, pitches: Floats) -> Floats:
        """Solves mean(Cp(ratio, pitch)) / ratio³ = torque_number; NaN if nothing does.

        `pitches` is (3, n). Of several roots the highest is taken: the others are stalled.
        """
        place = np.interp(np.nan_to_num(pitches), self.pitch_rad, np.arange(len(self.pitch_rad)))
        below = np.minimum(place.astype(np.intp), len(self.pitch_rad) - 2)
        share = (place - below)[:, :, None]
        power = ((1 - share) * self.power[below] + share * self.power[below + 1]).mean(axis=0)
        ratios = self.tip_speed_ratios
        excess = power - torque_number[:, None] * ratios**3
        falls = (excess[:, :-1] >= 0) & (excess[:, 1:] < 0)
        last = len(ratios) - 2 - falls[:, ::-1].argmax(axis=1)
        rows = np.arange(len(last))
        found = falls[rows, last] & ~np.isnan(pitches).any(axis=0)
        high, low = excess[rows, last], excess[rows, last + 1]
        part = high / np.where(found, high - low, np.nan)
        ratio: Floats = ratios[last] + part * (ratios[last + 1] - ratios[last])
        return ratio


def read_cp_table(path: Path) -> CpTable:
    """ROSCO's layout: pitches in degrees, tip-speed ratios, wind speeds, then a row per ratio."""
    rows: list[tuple[int, Floats]] = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        words = line.partition("#")[0].replace(",", " ").split()
        try:
            values = np.array(words, np.float64)
        except ValueError:
            raise InputError(f"{path}, line {number}: a Cp table holds only numbers") from None
        if not np.isfinite(values).all():
            raise InputError(f"{path}, line {number}: a value is not finite")
        if words:
            rows.append((number, values))
    if len(rows) < 3 or len(rows) < 3 + len(rows[1][1]):
        raise InputError(
            f"{path}: the Cp table ends early; it needs a row for each tip-speed ratio"
        )
    for number, axis in rows[:2]:
        if len(axis) < 2 or (np.diff(axis) <= 0).any():
            raise InputError(f"{path}, line {number}: needs two or more values in rising order")
    pitch_deg, ratios = rows[0][1], rows[1][1]
    body = rows[3 : 3 + len(ratios)]
    for number, values in body:
        if len(values) != len(pitch_deg):
            raise InputError(f"{path}, line {number}: needs {len(pitch_deg)} values, one per pitch")
    return CpTable(np.radians(pitch_deg), ratios, np.column_stack([row for _, row in body]))
