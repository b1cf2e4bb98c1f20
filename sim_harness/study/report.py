"""A campaign's results, as a page of Markdown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sim_harness.study.intervals import Estimate, figure

HARNESS = "rotorwatch's own simulated turbine"


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""

    def __post_init__(self) -> None:
        if any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError(f"each row of {self.title!r} needs {len(self.columns)} cells")

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        grid = "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)
        return "\n\n".join(filter(None, [self.title and f"## {self.title}", grid, self.note]))


@dataclass(frozen=True)
class Report:
    title: str
    parts: Sequence[str | Table]  # a string is a paragraph of Markdown
    source: str = HARNESS  # of the data

    def markdown(self, command: str) -> str:
        origin = f"Made by `{command}`. Data: {self.source}."
        tables = [part for part in self.parts if isinstance(part, Table)]
        if any(isinstance(cell, Estimate) for each in tables for row in each.rows for cell in row):
            origin += " Ranges in brackets are 95 % confidence intervals."
        parts = (part if isinstance(part, str) else part.markdown() for part in self.parts)
        return "\n\n".join([f"# {self.title}", origin, *parts]) + "\n"


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    text = figure(value) if isinstance(value, float) else str(value)
    return text.replace("|", "\\|").replace("\n", " ")
