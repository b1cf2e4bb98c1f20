"""Reads a sensor that sends its samples unasked."""

import time

from firmware_io.channels import CHUNK, open_channel
from firmware_io.codec import Place
from firmware_io.commands import LinkError
from firmware_io.devices import DeviceSettings
from firmware_io.reader import Reader, sliding_period
from firmware_io.sensors.parsers import FrameParser, LineParser


class StreamReader(Reader):
    """USB delivers in bursts, so a sensor with no counter gets one: we count its samples."""

    def __init__(self, device: DeviceSettings) -> None:
        self.channel = open_channel(device)
        self.period_s = sliding_period(0.1, device.rate_hz) if device.time_scale == 1 else 0.005
        self.last_bytes = b""
        fields = device.sample_fields
        self._parser: FrameParser | LineParser
        if device.line:
            self._parser = LineParser(device.line, [field.position or 0 for field in fields])
            places = [Place(8 * index, "float64", "ABCD") for index in range(len(fields))]
        else:
            assert device.frame
            self._parser = FrameParser(device.frame)
            places = [Place.of(field, field.position or 0, device.byte_order) for field in fields]
        size = self._parser.record_bytes
        if device.counter is None:
            places.append(Place(size, "uint64", "ABCD"))
            size += 8
        self._counted = 0
        self._heard_at = self._understood_at = time.monotonic()
        super().__init__(device, places, size)

    def poll(self) -> None:
        try:
            data = self._receive()
        except LinkError:
            self._parser.reset()
            raise
        now = time.monotonic()
        if data:
            self._heard_at, self.last_bytes = now, data[-48:]
        elif now - self._heard_at > self._patience_s and self.device.time_scale == 1:
            self._heard_at = now
            self._parser.reset()
            self.channel.close()  # an adapter or a device server may have gone without a word
            raise LinkError("it sends nothing")
        for record in self._parser.feed(data):
            self._counted += 1
            if record is None:
                self.lost_samples += 1
            else:
                self._understood_at = now
                count = b"" if self.device.counter else self._counted.to_bytes(8)
                self._keep_if_alive(now, record + count)
        if data and now - self._understood_at > self._patience_s + 1:
            key = "line" if self.device.line else "frame"
            raise LinkError(f"what it sends holds no sample; check baud and [devices.{key}]")

    def close(self) -> None:
        self.channel.close()

    def _receive(self) -> bytes:
        data = self.channel.receive(0.1)
        while data and len(data) < 64 * CHUNK and (more := self.channel.receive(0.0)):
            data += more
        return data
