"""The date and time of any sample, across files and gaps."""

from bisect import bisect_right
from datetime import datetime, timedelta, timezone

import msgspec


def iso_time(epoch_s: float, utc_offset_s: int | None) -> str | None:
    """ISO 8601 to the millisecond. Without an offset, `epoch_s` counts in the files' local time."""
    try:
        moment = datetime(1970, 1, 1) + timedelta(seconds=round(epoch_s + (utc_offset_s or 0), 3))
        if utc_offset_s is not None:
            moment = moment.replace(tzinfo=timezone(timedelta(seconds=utc_offset_s)))
    except (OverflowError, ValueError):
        return None
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")


class _Stretch(msgspec.Struct, frozen=True):
    from_s: float  # on the blocks' time
    lead_s: float | None  # added to that, it gives seconds since 1970; None without dates
    utc_offset_s: int | None


class Calendar(msgspec.Struct):
    """Filled in as the blocks are read. It grows only where the files' clock or zone changes."""

    stretches: list[_Stretch] = []

    @property
    def start_time(self) -> str | None:
        """Of the first sample."""
        return self.time_after(0.0)

    def time_after(self, elapsed_s: float) -> str | None:
        """Of the sample this long after the first, as findings count. None if it has no date."""
        stretch = self._stretch_after(elapsed_s)
        if stretch is None or stretch.lead_s is None:
            return None
        epoch_s = self.stretches[0].from_s + elapsed_s + stretch.lead_s
        return iso_time(epoch_s, stretch.utc_offset_s)

    def put_forward_s(self, elapsed_s: float) -> float:
        """How much more time the blocks have counted by then than the files' dates have."""
        stretch = self._stretch_after(elapsed_s)
        if stretch is None or stretch.lead_s is None:
            return 0.0
        return (self.stretches[0].lead_s or 0.0) - stretch.lead_s

    def _stretch_after(self, elapsed_s: float) -> _Stretch | None:
        if not self.stretches:
            return None
        time_s = self.stretches[0].from_s + elapsed_s + 1e-6
        at = bisect_right(self.stretches, time_s, key=lambda stretch: stretch.from_s)
        return self.stretches[max(at - 1, 0)]

    def mark(self, time_s: float, epoch_s: float | None, utc_offset_s: int | None) -> None:
        """The sample at the blocks' `time_s` has this date."""
        lead_s = None if epoch_s is None else round(epoch_s - time_s, 4)
        last = self.stretches[-1] if self.stretches else None
        if last is None or (last.lead_s, last.utc_offset_s) != (lead_s, utc_offset_s):
            self.stretches.append(_Stretch(time_s, lead_s, utc_offset_s))
