"""Every configured device, live, as blocks on one time base."""

from firmware_io.live.poller import DeviceHealth
from firmware_io.live.source import LiveSource

__all__ = ["DeviceHealth", "LiveSource"]
