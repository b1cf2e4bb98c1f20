"""The next offsets for a turbine that is trimmed by hand, from recordings at known settings."""

from collections.abc import Iterable, Sequence

import msgspec

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.imbalance.detector import TESTED
from edge.monitors.imbalance.estimator import Estimator
from edge.monitors.imbalance.finding import Basis
from edge.monitors.imbalance.limits import cause_threshold
from edge.monitors.imbalance.monitor import ImbalanceMonitor
from edge.monitors.imbalance.pool import Cell, is_probed, mean_trim
from edge.monitors.imbalance.rotor import HALF_WIDTH, SPREAD_PER_SIZE, Rotor
from edge.monitors.imbalance.stored import StoredSurveys
from edge.monitors.imbalance.surveying import pool_of
from edge.monitors.imbalance.work_order import fewest_moves
from edge.offline import two_point
from edge.preprocessing.front_end import prepared
from edge.trim.offsets import on_grid, within_range
from edge.trim.wiring import can_tell, find_mistake
from firmware_io.block import Block
from firmware_io.commands import Offsets, distance_deg
from firmware_io.errors import InputError

Steps = Sequence[Sequence[Cell]]
_MOST_MOVED_DEG = 15.0


class Advice(msgspec.Struct, frozen=True, kw_only=True):
    """What `rotorwatch rebalance --json` prints."""

    format: int = 1
    command_deg: Offsets  # the absolute offsets to set next
    uncertainty_deg: float | None  # None for the two-point method, which gives none
    settings_deg: tuple[Offsets, ...]  # each step's pitch signals, plus any stated offsets
    notes: tuple[str, ...] = ()
    moves_deg: Offsets = (0.0, 0.0, 0.0)  # from the last step, for a crew: the fewest blades
    stay: bool = False  # the last step cannot be told from a balanced rotor
    basis: Basis = "calibration"


def step_of(
    blocks: Iterable[Block], config: Config, label: str, moved_deg: Sequence[float] | None = None
) -> list[Cell]:
    """`moved_deg`: how far each blade was turned at its root, which no pitch signal shows."""
    if moved_deg is not None and (
        len(moved_deg) != 3 or not all(abs(offset) <= _MOST_MOVED_DEG for offset in moved_deg)
    ):
        raise InputError(f"{label}: its stated offsets must be three, within ±{_MOST_MOVED_DEG:g}°")
    moved = Rotor(config.conventions).point((0, 0, 0) if moved_deg is None else moved_deg)
    cells = pool_of(prepared(blocks, config), config, label)
    return [msgspec.structs.replace(cell, trim=cell.trim + moved) for cell in cells]


def advise(steps: Steps, config: Config, calibration: Calibration, polish: bool = False) -> Advice:
    """`polish` follows the best estimate even where it cannot be told from noise."""
    stored = calibration.section(ImbalanceMonitor.name, StoredSurveys)
    estimator = Estimator(config, stored.cells() if stored else [])
    cells = [cell for step in steps for cell in step]
    if len(steps) > 1 and not (is_probed(cells) or estimator.is_calibrated):
        raise InputError(
            "the steps' pitch signals all show the same setting; state a blade that was moved "
            "mechanically with --moved, or give recordings at one setting as one step"
        )
    solution = estimator.solve(cells)
    if solution is None:
        raise InputError(_why_not(cells, estimator))
    if len(steps) > 1 and (mistake := find_mistake(estimator.without_model(), cells)):
        raise InputError(f"the 1P answers to these settings as if {mistake}")
    estimate = solution.estimate(mean_trim(steps[-1]))
    if not estimate.is_consistent:
        raise InputError(
            "no one pitch error explains all the steps; check that they are of one turbine, that "
            "any work on a blade is stated with --moved, and that the calibration is for its type"
        )
    threshold, notes = cause_threshold(config, estimate.seconds), []
    uncertainty = round(HALF_WIDTH * estimate.pitch_deviation, 3)
    spread_deg = Rotor(config.conventions).spread(estimate.present)
    tolerance_deg = config.tolerances.pitch_spread_deg
    is_noise = estimate.pitch_evidence < threshold / 2
    stay = is_noise and spread_deg <= tolerance_deg and not polish
    if is_noise:
        notes.append("The error left at the last step cannot be told from noise.")
        if (most_deg := spread_deg + SPREAD_PER_SIZE * uncertainty) > tolerance_deg:
            notes.append(f"Up to {most_deg:.2g}° of spread could hide in it; record more to tell.")
    if estimate.mass_evidence > threshold:
        notes.append("There is a mass imbalance too. Pitch cannot cancel it; this does not try to.")
    if estimate.basis == "model" and not stay:
        notes.append("The size is from turbine data alone. The next step will sharpen it.")
    if not (stay or can_tell(estimator, cells)):
        notes.append(
            f'This takes blade 2 to be "{config.conventions.blade2}" '
            "(conventions.blade2), which these steps cannot check. If it is not, these offsets "
            "can make it worse."
        )
    error = -estimate.trim if stay else estimate.pitch_error
    advice = _advice(error, uncertainty, steps, config, notes)
    if stay:
        advice = msgspec.structs.replace(advice, command_deg=advice.settings_deg[-1], stay=True)
    return msgspec.structs.replace(advice, basis=estimate.basis)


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
        moves_deg=fewest_moves(rotor.offsets(error + mean_trim(steps[-1])), uncertainty or 0.0),
    )


def _why_not(cells: Sequence[Cell], estimator: Estimator) -> str:
    if not any(name in TESTED for cell in cells for name in cell.channels):
        return "the steps have no live nacelle acceleration, shaft moment or gearbox velocity"
    if estimator.is_calibrated:
        return (
            "the calibration does not cover this wind or these sensors; add a --step with a probe"
        )
    return "the steps have no vibration or load signal with an azimuth and a pitch angle"
