"""Which Host headers are answered.

A page on another site can point its own name at this PC and so read whatever the port serves (DNS
rebinding). Its requests then carry that name, which is how they are told apart.
"""

import re
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address, ip_address

__all__ = ["Hosts"]

_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::\d*)?")


class Hosts:
    """On loopback, only its names and the listed ones pass.

    On another address, any address does; so does any name, unless some are listed.
    """

    def __init__(self, bound: str, names: Iterable[str]) -> None:
        self._is_local = ip_address(bound).is_loopback
        self._names = {name.lower().rstrip(".") for name in names}

    def allow(self, header: str | None) -> bool:
        if header is None or not (self._is_local or self._names):
            return True  # every browser sends the header
        if not (match := _HEADER.fullmatch(header.lower())):
            return False
        name = (match[1] or match[2]).rstrip(".")
        if name == "localhost" or name in self._names:
            return True
        address = _address(name)
        return address is not None and (address.is_loopback or not self._is_local)


def _address(name: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(name)
    except ValueError:
        return None
