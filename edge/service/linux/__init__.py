"""All that needs Linux: locks, systemd, and the operators' socket. Only the service imports it."""

import sys

from firmware_io.errors import InputError

if sys.platform != "linux":
    raise InputError("the service needs Linux; the commands for recordings work here too")
