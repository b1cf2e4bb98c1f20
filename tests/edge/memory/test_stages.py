from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from edge import memory
from edge.findings import LoadSensor
from edge.memory import Changes, Loss, added, converted, removed, renamed
from firmware_io.block import Floats
from firmware_io.errors import InputError


class Cell(msgspec.Struct):
    speed: float = 0.0
    spare: int = 0


class First(msgspec.Struct):
    cells: dict[str, list[Cell | None]] = {}
    sums: Floats = msgspec.field(default_factory=lambda: np.zeros(2))
    finding: LoadSensor = LoadSensor()


class NewCell(msgspec.Struct):
    turns: int
    speed_rpm: float = 0.0
    weight: float = 0.5


class Third(First):
    cells: dict[str, list[NewCell | None]] = {}


MIGRATIONS = (
    [renamed("cells.*.*.speed", "speed_rpm"), removed("cells.*.*.spare"), added("cells.*.*.w")],
    [
        converted("cells.*.*.speed_rpm", lambda hz: 60 * hz),
        renamed("cells.*.*.w", "weight"),
        added("cells.*.*.turns", 1),
    ],
)


def stage(value, migrations=(), learned_from=()):
    return SimpleNamespace(memory=value, migrations=migrations, learned_from=learned_from)


def learned():
    return stage(First({"a": [Cell(0.2, 7), None]}, np.array([1.0, np.nan]), LoadSensor(blade=2)))


def edited(data, change):
    plain = msgspec.msgpack.decode(data)
    change(plain["stages"]["it"])
    return msgspec.msgpack.encode(plain)


def test_migrations_run_in_order_and_only_once():
    data = memory.save({"it": learned()})
    for _ in range(2):
        new = stage(Third(), MIGRATIONS)
        memory.restore({"it": new}, data)
        assert new.memory.cells == {"a": [NewCell(1, 12.0, 0.5), None]}
        np.testing.assert_array_equal(new.memory.sums, [1.0, np.nan])
        data = memory.save({"it": new})
    with pytest.raises(InputError, match="version 3, from a newer release"):
        memory.restore({"it": stage(First())}, data)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda it: it.pop("sums"), "`sums` is missing"),
        (lambda it: it["cells"]["a"][0].pop("speed"), "`cells.a.0.speed` is missing"),
        (lambda it: it.update(sum=it.pop("sums")), "`sum` is unknown, `sums` is missing"),
        (lambda it: it["finding"].update(blades=2), "`finding.blades` is unknown"),
        (lambda it: it.update(sums=["<f8", [3], b""]), "reshape"),
        (lambda it: it.update(cells=4), "Expected `object`"),
    ],
)
def test_a_field_that_is_renamed_missing_or_spoiled_costs_its_stage_alone(change, said):
    data = edited(memory.save({"it": learned(), "other": learned()}), change)
    stages = {"it": stage(First()), "other": stage(First())}
    with pytest.raises(InputError, match=said):
        memory.restore(stages, data)
    assert not stages["other"].memory.cells
    (loss,) = memory.resume(stages, data, Changes())
    assert (loss.stage, loss.is_error, said in loss.reason) == ("it", True, True)
    assert (bool(stages["it"].memory.cells), bool(stages["other"].memory.cells)) == (False, True)


def test_a_stage_that_went_missing_is_not_taken_for_a_new_one():
    saved = msgspec.msgpack.decode(memory.save({"it": learned()}))
    data = msgspec.msgpack.encode(saved | {"stages": {}})
    losses = memory.resume({"it": stage(First())}, data, Changes())
    assert losses == [Loss("it", "it is missing", is_error=True)]


def test_a_finding_may_have_gained_a_key():
    data = edited(memory.save({"it": learned()}), lambda it: it["finding"].pop("gain"))
    new = stage(First())
    memory.restore({"it": new}, data)
    assert new.memory.finding.blade == 2


def test_a_new_stage_starts_empty_and_a_change_drops_only_what_was_learned_from_it():
    data = memory.save(
        {"kept": learned(), "hit": learned(), "gone": learned(), "empty": stage(First())}
    )
    stages = {
        "kept": stage(First(), learned_from=["wiring.power", "conventions.blade"]),
        "hit": stage(First(), learned_from=["conventions"]),
        "empty": stage(First(), learned_from=["conventions"]),
        "new": stage(First()),
    }
    changes = Changes({"conventions.blade2": "it has changed", "wiring.power2": "so has this"})
    assert memory.resume(stages, data, changes) == [
        Loss("hit", "it has changed"),
        Loss("gone", "this release has no such stage"),
    ]
    assert [name for name, each in stages.items() if each.memory.cells] == ["kept"]
