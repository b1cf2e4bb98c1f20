"""Holds the layout of each stage's memory, and of an audit entry, to its version.

`python -m tests.edge.memory.layout` records today's in layouts/, or says what is missing.
"""

import inspect
import sys
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from msgspec import inspect as types

from edge.calibration import Calibration
from edge.config import Config
from edge.memory.migrations import DEFAULT
from edge.memory.stages import migrations_of
from edge.pipeline import Pipeline
from edge.service.store import rows

FOLDER = Path(__file__).with_name("layouts")
RECORD = "python -m tests.edge.memory.layout"
NO_DEFAULT = "required"


@dataclass
class Subject:
    kind: type
    migrations: tuple
    place: str  # where its migrations are written

    @property
    def version(self):
        return len(self.migrations) + 1

    @property
    def layout(self):
        """Each path, with what may be found there."""
        found = {}
        for path, word in _describe(types.type_info(self.kind), ""):
            found.setdefault(path, set()).add(word)
        del found[""]
        return found

    def text(self):
        lines = (f"{path}: {' | '.join(sorted(words))}" for path, words in self.layout.items())
        return "\n".join([f"version {self.version}", *sorted(lines), ""])


def subjects():
    found = {"audit": Subject(rows.AUDIT.kind, rows.AUDIT.migrations, "AUDIT in store/rows.py")}
    for name, stage in Pipeline(Config(), Calibration()).stages().items():
        file = Path(inspect.getfile(type(stage))).as_posix().rpartition("/edge/")[2]
        place = f"class {type(stage).__name__} in edge/{file}"
        found[name] = Subject(type(stage.memory), migrations_of(stage), place)
    return found


def problem(subject, recorded):
    """What must be done before today's layout may replace the recorded one."""
    head, *lines = recorded.splitlines()
    version = int(head.split()[1])
    old = {path: set(rest.split(" | ")) for path, rest in (line.split(": ", 1) for line in lines)}
    new = subject.layout
    if subject.version < version:
        return f"{subject.place} has lost a migration. Stores of version {version} need it."
    converted = []
    for step in (step for migration in subject.migrations[version - 1 :] for step in migration):
        below = {path: old[path] for path in old if _within(path, step.path)}
        if step.action == "converted":
            converted.append(step.path)
        elif step.action == "added":
            if not below and not (
                step.argument is DEFAULT and NO_DEFAULT in new.get(step.path, ())
            ):
                old |= {path: new[path] for path in new if _within(path, step.path)}
        else:
            old = {path: old[path] for path in old if path not in below}
            if step.action == "renamed":
                target = f"{step.path.rpartition('.')[0]}.{step.argument}".lstrip(".")
                old |= {target + path[len(step.path) :]: below[path] for path in below}
    steps = []
    for path in sorted(old.keys() | new.keys()):
        if any(_within(path, done) for done in converted):
            continue
        if path not in new:
            steps.append(f'removed("{path}"),')
        elif path not in old:
            steps.append(f'added("{path}"{", VALUE" * (NO_DEFAULT in new[path])}),')
        elif lost := old[path] - new[path] - {NO_DEFAULT}:
            steps.append(f'converted("{path}", FUNCTION),  # it may hold {", ".join(sorted(lost))}')
        else:
            continue
        converted.append(path)
    if not steps:
        return None
    return "\n".join(
        [
            f"What is saved has changed, and stores of version {version} could not be read.",
            f"1. In {subject.place}, append this to `migrations = (...)`.",
            "   The steps are in edge.memory. For a field that only has a new name, write",
            '   renamed("path.old", "new"), so that its value is kept.',
            "        [",
            *(f"            {step}" for step in steps),
            "        ],",
            f"2. Run `{RECORD}`, and commit what it writes.",
        ]
    )


def _within(path, top):
    return not top or f"{path}.".startswith(f"{top}.")


def _describe(info, path, inside=()):
    def below(name):
        return f"{path}.{name}".lstrip(".")

    if isinstance(info, types.Metadata):
        yield from _describe(info.type, path, inside)
    elif isinstance(info, types.UnionType):
        for each in info.types:
            yield from _describe(each, path, inside)
    elif isinstance(info, types.LiteralType):
        yield from ((path, repr(value)) for value in info.values)
    elif getattr(getattr(info, "cls", None), "only_gains_fields", False):
        yield path, f"finding {info.tag}"
    elif isinstance(info, types.StructType) and inside.count(info.cls) > 1:
        yield path, "struct as above"
    elif isinstance(info, types.StructType):
        inside = (*inside, info.cls)
        assert not (info.array_like or info.cls.__struct_config__.omit_defaults), info.cls
        yield path, f"struct {info.tag or ''}".strip()
        for field in info.fields:
            yield from _describe(field.type, below(field.encode_name), inside)
            if field.required:
                yield below(field.encode_name), NO_DEFAULT
            elif field.default_factory is not msgspec.NODEFAULT:
                start = field.default_factory()
                if isinstance(start, np.ndarray):  # a kernel's state is packed by index
                    yield below(field.encode_name), f"{start.dtype}{list(start.shape)}"
    elif isinstance(info, types.TupleType):
        yield path, f"tuple of {len(info.item_types)}"
        for place, each in enumerate(info.item_types):
            yield from _describe(each, below(place), inside)
    elif isinstance(info, types.CollectionType):
        yield path, "list"
        yield from _describe(info.item_type, below("*"), inside)
    elif isinstance(info, types.DictType):
        yield from ((path, f"dict by {word}") for _, word in _describe(info.key_type, ""))
        yield from _describe(info.value_type, below("*"), inside)
    elif isinstance(info, types.CustomType):
        yield path, info.cls.__name__
    else:
        assert not hasattr(info, "fields"), f"{path}: make it a msgspec.Struct"
        yield path, type(info).__name__.removesuffix("Type").lower()


def record():
    status = 0
    for name, subject in subjects().items():
        file = FOLDER / f"{name}.txt"
        recorded = file.read_text("utf-8") if file.exists() else None
        if recorded and (trouble := problem(subject, recorded)):
            print(f"{name}: {trouble}\n")
            status = 1
        elif recorded != subject.text():
            file.write_text(subject.text(), "utf-8")
            print(f"{name}: recorded version {subject.version}")
    return status


if __name__ == "__main__":
    sys.exit(record())
