"""Learns a calibration from recordings of the turbine in known states."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import msgspec

from edge.calibration import Calibration, CalibrationRun, Role
from edge.config import Config
from edge.monitors import MONITORS
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block


def calibration_run(
    role: Role,
    blocks: Callable[[], Iterable[Block]],
    config: Config,
    label: str = "",
    **known: Any,
) -> CalibrationRun:
    """`blocks` is called once for each monitor that learns. `known` are the run's other fields."""
    return CalibrationRun(role, label or role, lambda: prepared(blocks(), config), **known)


def calibrate(config: Config, runs: Sequence[CalibrationRun]) -> Calibration:
    learned = {monitor.name: monitor.learn(config, runs) for monitor in MONITORS}
    sections = {
        name: msgspec.to_builtins(section)
        for name, section in learned.items()
        if section is not None
    }
    return Calibration(turbine=config.turbine.name, sections=sections)
