"""The list of monitors. Each is a folder, which declares what it adds to the product:

    settings.py  TABLES    its tables in the config
    finding.py   FINDINGS  its kinds of finding
    monitor.py   MONITORS  its stages in the pipeline

The config is built from this list and the monitors read the config, so nothing is imported here.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

FOLDERS = (  # in the order in which their findings are reported
    "imbalance",
    "yaw",
    "load_sensor",
    "pitch_system",
    "bearings",
)


def declared(module: str, name: str) -> tuple[Any, ...]:
    """All that the folders list under this name."""
    modules = (import_module(f"{__name__}.{folder}.{module}") for folder in FOLDERS)
    return tuple(item for each in modules for item in getattr(each, name))


if TYPE_CHECKING:
    from edge.monitors.base import Monitor

    MONITORS: tuple[type[Monitor], ...]  # in the order in which they run
else:

    def __getattr__(name):
        if name != "MONITORS":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return tuple(sorted(declared("monitor", name), key=lambda monitor: monitor.rank))
