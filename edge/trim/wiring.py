"""Finds out whether the 1P answers to the trim as a wrong blade order or sign would make it."""

from collections.abc import Callable, Collection, Sequence

from msgspec.structs import replace

from edge.monitors.imbalance.batches import TURNS
from edge.monitors.imbalance.estimator import Estimator, Solution, in_reach
from edge.monitors.imbalance.pool import PROBE_DEG, Cell

_ORDER = "the blade order is reversed (conventions.blade2)"
_SIGN = "the pitch sign is reversed (conventions.pitch_positive)"
_MISTAKES: dict[str, Callable[[complex], complex]] = {
    _ORDER: lambda trim: trim.conjugate(),
    _SIGN: lambda trim: -trim,
    "both the blade order and the pitch sign are reversed": lambda trim: -trim.conjugate(),
}
_CLEAR = 12.0  # a log likelihood ratio beyond doubt
_CLOSE = 4.0


def find_mistake(
    estimator: Estimator, cells: Sequence[Cell], without: Collection[str] = ()
) -> str | None:
    """The mistake in the config that explains the cells far better than the config does."""
    as_configured = estimator.solve(cells, without) if can_tell(estimator, cells) else None
    if as_configured is None:
        return None
    costs = {}
    for mistake, undo in _MISTAKES.items():
        other = estimator.solve(_undone(cells, undo), without)
        if other is not None and other.fit.is_consistent:
            costs[mistake] = other.fit.cost
    best = min(costs.values(), default=as_configured.fit.cost)
    if as_configured.fit.cost - best < _CLEAR:
        return None
    likely = [mistake for mistake, cost in costs.items() if cost - best < _CLOSE]
    # A response that was learned with the wrong sign absorbs it, so only the order shows then.
    single = [mistake for mistake in likely if mistake in (_ORDER, _SIGN)]
    return ", or ".join(single or likely)


def if_mirrored(
    estimator: Estimator, solution: Solution, without: Collection[str] = ()
) -> Solution | None:
    """The fit for the other blade order, unless the data excludes it.

    Settings along one line fit both orders. Its trims are the conjugates of the real ones.
    """
    other = estimator.solve(_undone(solution.cells, _MISTAKES[_ORDER]), without)
    is_possible = other and other.fit.is_consistent and other.fit.cost < solution.fit.cost + _CLOSE
    return other if is_possible else None


def _undone(cells: Sequence[Cell], undo: Callable[[complex], complex]) -> list[Cell]:
    return [replace(cell, trim=undo(cell.trim)) for cell in cells]


def can_tell(estimator: Estimator, cells: Sequence[Cell]) -> bool:
    """It takes a calibration, or three settings in like wind: other wind could explain the rest."""
    if any(map(estimator.covers, cells)):
        return True
    held = [cell for cell in cells if cell.turns > TURNS]  # a single batch may be a ramp
    for centre in held:
        settings: list[complex] = []
        for cell in held:
            if in_reach(cell, centre) and all(abs(cell.trim - t) > PROBE_DEG for t in settings):
                settings.append(cell.trim)
        if len(settings) >= 3:
            return True
    return False
