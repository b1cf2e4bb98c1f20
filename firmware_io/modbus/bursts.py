"""Fetches bursts of fast vibration from a PLC buffer, a piece at a time, and only by reading."""

import math
from collections import deque
from collections.abc import Iterator, Mapping

from firmware_io.block import Burst, Floats
from firmware_io.codec import Place, Scaling, decode
from firmware_io.commands import LinkError
from firmware_io.device_table import BurstSettings
from firmware_io.fields import Field, SignalSettings
from firmware_io.modbus.master import Master
from firmware_io.modbus.polling import read_of


class BurstReader:
    """The buffer's number is read before and after its data, so a refill cannot mix two bursts.

    The burst that is there at the first look is of unknown age, and may have been counted before
    a restart. It is passed over.
    """

    def __init__(self, master: Master, settings: BurstSettings) -> None:
        self.master = master
        self.settings = settings
        self.done: deque[Burst] = deque(maxlen=8)  # `time_s` is monotonic time, when it was seen
        self.last_number: float | None = None
        self._due = 0.0
        self._transfer: Iterator[None] | None = None

    def work(self, until: float) -> bool:
        """Whether a request was due. It makes one, and more until the monotonic `until`."""
        if self._transfer is None:
            if self.master.line.now() < self._due:
                return False
            self._due = (
                self.master.line.now() + self.settings.every_s / self.master.device.time_scale
            )
            self._transfer = self._fetch()
        try:
            for _ in self._transfer:
                if self.master.line.now() >= until:
                    return True
        except LinkError:
            self._transfer = None
            raise
        self._transfer = None
        return True

    def _fetch(self) -> Iterator[None]:
        settings = self.settings
        seen_at = self.master.line.now()
        number = self._value(settings.number)
        if self.last_number is None:
            self.last_number = number
        if number in (0, self.last_number):
            self.last_number = number  # after a restart the PLC may use a number again
            return
        signals = {}
        for name, signal in settings.signals.items():
            data = bytearray()
            yield from self._read_array(signal, data)
            signals[name] = _to_si({name: signal}, decode(bytes(data), self._place(signal)))
        speed = math.nan
        if field := settings.shaft_speed:
            reply = self.master.read(*read_of(self.master.device, field))
            speed = float(_to_si({"rotor_speed": field}, decode(reply, self._place(field)))[0])
        if self._value(settings.number) == number:
            self.last_number = number
            known_speed = None if math.isnan(speed) else speed
            self.done.append(Burst(seen_at, settings.rate_hz, signals, known_speed))

    def _read_array(self, signal: SignalSettings, into: bytearray) -> Iterator[None]:
        table, start, registers = read_of(self.master.device, signal)
        stop = start + registers * self.settings.samples
        failures = 0
        while start < stop:
            yield
            length = min(self.master.device.max_read, stop - start)
            try:
                into += self.master.read(table, start, length)
            except LinkError:  # hundreds of reads make one burst: one lost reply must not end it
                failures += 1
                if failures == 3:
                    raise
            else:
                start, failures = start + length, 0

    def _value(self, field: Field) -> float:
        data = self.master.read(*read_of(self.master.device, field))
        return float(decode(data, self._place(field))[0])

    def _place(self, field: Field) -> Place:
        return Place.of(field, 0, self.master.device.byte_order)


def _to_si(signal: Mapping[str, SignalSettings], raw: Floats) -> Floats:
    return Scaling(signal).to_si(raw[None]).ravel()
