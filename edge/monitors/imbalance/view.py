"""What later stages may know of the imbalance estimate."""

from dataclasses import dataclass

from edge.monitors.imbalance.batches import Batch
from edge.monitors.imbalance.estimator import Estimator, ImbalanceEstimate
from edge.monitors.imbalance.pool import Cell


@dataclass(frozen=True, slots=True)
class ImbalanceView:
    """As it stands after one block. Nothing done with it can change the monitor."""

    estimate: ImbalanceEstimate | None
    estimator: Estimator  # to size other cells with the same response
    without: tuple[str, ...]  # channels that must not be used for sizing now
    cells: tuple[Cell, ...]  # all the evidence on this rotor
    fresh: tuple[Batch, ...]  # the batches that ended in this block
    current: tuple[Batch, ...]  # the latest batches, at the present pitch setting
    batches_at_setting: int
    rotor_changes: int  # counts up whenever the evidence starts again
    pitch_is_reversed: bool
    rotor_changed_s: float | None = None  # when the latest such change came
