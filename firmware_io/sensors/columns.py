"""The columns of a line that say whether its values are valid, and in which unit they are."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

from firmware_io.device_table import DeviceTable, StatusSettings
from firmware_io.signals import SI_UNITS
from firmware_io.units import find_unit, si_factor

MARKED_INVALID = "the sensor marks its values as not valid"
NMEA_UNITS = {"M": "m/s", "N": "knots", "K": "km/h", "S": "mph"}
# The fields of NMEA's wind sentence, counting its name as 0.
_MWV_SPEED, _MWV_UNIT, _MWV_STATUS = 3, 4, 5


def is_valid(status: StatusSettings, shown: int | str) -> bool:
    if shown in status.valid and status.mask is None:
        return True
    try:
        number = shown if isinstance(shown, int) else int(shown, 16 if "x" in shown.lower() else 10)
    except ValueError:
        return False
    return number & (status.mask or -1) in status.valid


class LineChecks:
    """An MWV sentence needs no config for this: the standard says where both columns are."""

    def __init__(self, device: DeviceTable) -> None:
        assert device.line
        self.problem: str | None = None  # of the newest line
        self._signals = len(device.signals)
        self._words = NMEA_UNITS | device.line.units
        self._status = device.status
        skipped = device.line.prefix.count(",")
        is_mwv = re.match(r"\$?..MWV", device.line.prefix) and (
            skipped + device.line.columns == _MWV_STATUS + 1
        )
        if is_mwv and self._status is None:
            self._status = StatusSettings(position=_MWV_STATUS - skipped, valid=("A",))
        self._units = []
        for row, (name, signal) in enumerate(device.signals.items()):
            column, unit = signal.unit_position, signal.unit or SI_UNITS.get(name)
            # With a scale, the config converts the speed in a way of its own.
            if is_mwv and signal.position == _MWV_SPEED - skipped and signal.scale == 1:
                column = _MWV_UNIT - skipped if column is None else column
            if column is not None and unit:
                self._units.append((row, column, unit))

    def is_valid(self, cells: Sequence[bytes]) -> bool:
        self.problem = None
        if self._status is None:
            return True
        shown = cells[self._status.position].strip().decode("latin-1")
        if not is_valid(self._status, shown):
            self.problem = f"{MARKED_INVALID} (status {shown[:20]!r})"
        return self.problem is None

    def blank(self, numbers: Sequence[float]) -> list[float]:
        """A counter still counts."""
        return [math.nan] * self._signals + list(numbers[self._signals :])

    def convert(self, cells: Sequence[bytes], numbers: list[float]) -> list[float]:
        """To the unit that the config gives."""
        for row, column, unit in self._units:
            word = cells[column].strip().decode("latin-1")[:20]
            factor = _factor(self._words.get(word, word), unit)
            if math.isnan(factor) and not math.isnan(numbers[row]):
                self.problem = f"its unit {word!r} cannot be converted to {unit}; see line.units"
            numbers[row] *= factor
        return numbers


@lru_cache(maxsize=64)
def _factor(shown: str, wanted: str) -> float:
    if shown == wanted:
        return 1.0
    found, target = find_unit(shown), find_unit(wanted)
    return found[1] / si_factor(wanted) if found and target and found[0] == target[0] else math.nan
