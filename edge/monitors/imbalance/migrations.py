"""How the saved state of earlier releases becomes today's."""

from typing import Any

import numpy as np

from edge.memory import added, converted, removed


def _with_power_and_rate(facts: Any) -> Any:
    dtype, shape, data = facts
    wider = np.pad(
        np.frombuffer(data, dtype).reshape(shape), ((0, 0), (0, 2)), constant_values=np.nan
    )
    return [dtype, list(wider.shape), wider.tobytes()]


_CELLS = ("evidence.lessons.*.*", "evidence.pool.cells.*")
MIGRATIONS = (
    [
        converted("batcher.facts", _with_power_and_rate),
        added("batcher.is_placed"),
        added("batcher.seeks_tower"),
        *(
            added(f"estimate.{key}")
            for key in ("basis", "is_placed", "is_weighed", "joint_evidence")
        ),
        *(removed(f"estimate.{key}") for key in ("kgm_per_mm", "mass_has_angle", "mass_has_size")),
        *(
            added(f"{holder}.conditions.{key}")
            for holder in (*_CELLS, "evidence.recent.*")
            for key in ("power_w", "sway_hz")
        ),
        *(added(f"{cell}.stretch") for cell in _CELLS),
        added("evidence.recent.*.is_placed"),
        added("limits"),
    ],
)
