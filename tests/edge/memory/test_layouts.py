import msgspec
import pytest

from edge.calibration import Calibration
from edge.config import Config
from edge.memory import added, converted, removed, renamed
from edge.pipeline import Pipeline
from edge.service.store.setup import Setup
from tests.edge.memory.layout import FOLDER, RECORD, Subject, problem, subjects

SUBJECTS = subjects()


@pytest.mark.parametrize("file", sorted(FOLDER.iterdir()), ids=lambda file: file.stem)
def test_a_saved_layout_changes_only_with_a_migration(file):
    if file.stem not in SUBJECTS:
        pytest.fail(
            f"Stores hold a stage {file.stem}. Keep its name; if it is gone, delete {file}."
        )
    subject, recorded = SUBJECTS[file.stem], file.read_text("utf-8")
    if subject.text() != recorded:
        last_step = f"Old stores can be read. Now run `{RECORD}`, and commit what it writes."
        pytest.fail(problem(subject, recorded) or last_step, pytrace=False)


def test_every_stage_has_its_layout_on_record():
    new = SUBJECTS.keys() - {file.stem for file in FOLDER.iterdir()}
    assert not new, f"Run `{RECORD}`, and commit what it writes."


def test_every_stage_names_real_keys_as_what_it_learned_from():
    keys = [*Setup.of(Config(), Calibration()).defaults]
    for name, stage in Pipeline(Config(), Calibration()).stages().items():
        for key in stage.learned_from:
            is_open = key.split(".")[0] in ("wiring", "signals", "calibration")
            assert is_open or any(f"{each}.".startswith(f"{key}.") for each in keys), (name, key)
            assert not key.startswith(("tolerances", "turbine.name")), (name, key)


def subject(fields, *migrations):
    cell = msgspec.defstruct("Cell", fields)
    return Subject(msgspec.defstruct("Memory", [("cells", list[cell], [])]), migrations, "here")


@pytest.mark.parametrize(
    ("fields", "advice", "steps"),
    [
        ([("a", int, 0), ("b", str, "")], 'added("cells.*.b"),', [added("cells.*.b")]),
        ([("b", str), ("a", int, 0)], 'added("cells.*.b", VALUE)', [added("cells.*.b", "")]),
        ([], 'removed("cells.*.a")', [removed("cells.*.a")]),
        ([("b", int, 0)], 'removed("cells.*.a")', [renamed("cells.*.a", "b")]),
        ([("a", str, "")], 'converted("cells.*.a"', [converted("cells.*.a", str)]),
    ],
)
def test_the_check_sees_each_kind_of_change(fields, advice, steps):
    recorded = subject([("a", int, 0)]).text()
    assert advice in problem(subject(fields), recorded)
    assert advice in problem(subject(fields, [added("elsewhere")]), recorded)
    assert problem(subject(fields, steps), recorded) is None
