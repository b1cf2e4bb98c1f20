"""The next offsets for a turbine that is trimmed by hand, from recordings at known settings."""

from collections.abc import Sequence

import msgspec

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.imbalance.detector import TESTED
from edge.monitors.imbalance.estimator import Estimator
from edge.monitors.imbalance.limits import cause_threshold
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from edge.monitors.imbalance.pool import Cell, is_probed, mean_trim
from edge.monitors.imbalance.rotor import HALF_WIDTH, Rotor
from edge.monitors.imbalance.stored import StoredSurveys
from edge.offline import two_point
from edge.trim.offsets import on_grid, within_range
from edge.trim.wiring import can_tell, find_mistake
from firmware_io.commands import Offsets, distance_deg
from firmware_io.errors import InputError

Steps = Sequence[Sequence[Cell]]


class Advice(msgspec.Struct, frozen=True, kw_only=True):
    """What `rotorwatch rebalance --json` prints."""

    format: int = 1
    command_deg: Offsets  # the absolute offsets to set next
    uncertainty_deg: float | None  # None for the two-point method, which gives none
    settings_deg: tuple[Offsets, ...]  # as read from each step's pitch signals
    notes: tuple[str, ...] = ()


def advise(steps: Steps, config: Config, calibration: Calibration) -> Advice:
    stored = calibration.section(ImbalanceMonitor.name, StoredSurveys)
    estimator = Estimator(config, stored.cells() if stored else []).without_model()
    cells = [cell for step in steps for cell in step]
    solution = estimator.solve(cells)
    if solution is None:
        raise InputError(_why_not(steps, estimator))
    if len(steps) > 1 and (mistake := find_mistake(estimator, cells)):
        raise InputError(f"the 1P answers to these settings as if {mistake}")
    estimate = solution.estimate(mean_trim(steps[-1]))
    if not estimate.is_consistent:
        raise InputError(
            "no one pitch error explains all the steps; check that they are of one turbine, "
            "that no blade was worked on between them, and that the calibration is for its type"
        )
    threshold, notes = cause_threshold(config, estimate.seconds), []
    if estimate.pitch_evidence < threshold / 2:
        notes.append("The error left at the last step cannot be told from noise.")
    if estimate.mass_evidence > threshold:
        notes.append("There is a mass imbalance too. Pitch cannot cancel it; this does not try to.")
    if not can_tell(estimator, cells):
        notes.append(
            f'This takes blade 2 to be "{config.conventions.blade2}" '
            "(conventions.blade2), which these steps cannot check. If it is not, these offsets "
            "can make it worse."
        )
    uncertainty = round(HALF_WIDTH * estimate.pitch_deviation, 3)
    return _advice(estimate.pitch_error, uncertainty, steps, config, notes)


def advise_by_two_points(steps: Steps, config: Config) -> Advice:
    if len(steps) < 2 or not is_probed([*steps[-2], *steps[-1]], apart_deg=0.01):
        raise InputError("the two-point method needs its last two steps at different settings")
    return _advice(two_point.pitch_error(steps[-2], steps[-1]), None, steps, config, [])


def _advice(
    error: complex, uncertainty: float | None, steps: Steps, config: Config, notes: list[str]
) -> Advice:
    rotor, limits = Rotor(config.conventions), config.limits
    wanted = rotor.offsets(-error)
    command = within_range(wanted, limits)
    if distance_deg(command, wanted) > 2 * limits.pitch_resolution_deg:
        notes.append(f"It is scaled to limits.max_offset_deg, {limits.max_offset_deg:g}°.")
    settings = (on_grid(rotor.offsets(mean_trim(step)), 0.01) for step in steps)
    return Advice(
        command_deg=command,
        uncertainty_deg=uncertainty,
        settings_deg=tuple(settings),
        notes=tuple(notes),
    )


def _why_not(steps: Steps, estimator: Estimator) -> str:
    cells = [cell for step in steps for cell in step]
    if not any(name in TESTED for cell in cells for name in cell.channels):
        return "the steps have no live nacelle acceleration, shaft moment or gearbox velocity"
    if is_probed(cells) and estimator.lacks_like_wind(cells):
        return "each setting had another wind; add a --step at one of them, in the other's wind"
    if is_probed(cells):
        return "the steps have no vibration or load signal with an azimuth and a pitch angle"
    if estimator.is_calibrated:
        return (
            "the calibration does not cover this wind or these sensors; add a --step with a probe"
        )
    if len(steps) == 1:
        return "one --step needs a --calibration with a probe; or add a --step at another setting"
    return "the steps' pitch signals all show the same setting; move a blade by about 1° for one"
