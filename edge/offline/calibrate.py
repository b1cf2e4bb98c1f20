"""Learns a calibration from recordings of the turbine in known states."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import msgspec

from edge.calibration import Calibration, CalibrationRun, Role
from edge.config import Config
from edge.diagnosis import diagnose
from edge.findings import Finding
from edge.monitors import MONITORS
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block
from firmware_io.errors import InputError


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


def checked_calibration(
    config: Config, runs: Sequence[CalibrationRun]
) -> tuple[Calibration, list[str]]:
    """With a warning for each run that was said to be healthy and is not."""
    calibration = calibrate(config, runs)
    cautions = [
        f"{run.label}: this rotor is not healthy: {' and '.join(flaws)}. What is learned from it "
        "as normal may hide a fault; mend the rotor and record it again."
        for run in runs
        if run.role == "healthy" and (flaws := list(_flaws(run, config, calibration)))
    ]
    if not calibration.sections:
        raise InputError(
            "these recordings teach nothing: they need steady production, and vibration, load or "
            "pitch-system signals; `rotorwatch analyze` shows which signals were found"
            + "".join(f". Also, {caution}" for caution in cautions)
        )
    return calibration, cautions


def _flaws(run: CalibrationRun, config: Config, calibration: Calibration) -> Iterator[str]:
    """No real rotor is perfect, so half of a tolerance passes."""
    detection = msgspec.structs.replace(config.detection, imbalance_method="phasor")
    monitor = ImbalanceMonitor(msgspec.structs.replace(config, detection=detection), calibration)
    for block, state in run.replay():
        monitor.update(block, state)
    found: Sequence[Finding] = monitor.finish()
    findings, tolerances = diagnose(found), config.tolerances
    pitch, mass = findings.pitch_misalignment, findings.mass_imbalance
    if pitch.state == "fault" and (pitch.spread_deg or 0) > tolerances.pitch_spread_deg / 2:
        yield pitch.reason
    if mass.state == "fault" and (mass.grade or 0) > tolerances.balance_grade / 2:
        yield f"it has a mass imbalance of {mass.reason}"
    if findings.rotor_imbalance.severity == "fault" and "fault" not in (pitch.state, mass.state):
        yield findings.rotor_imbalance.reason
