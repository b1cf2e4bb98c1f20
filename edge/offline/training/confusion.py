"""How often each label was called what."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence


class Confusion:
    """Rows are the truth. An answer outside `labels`, such as "unknown", gets its own column."""

    def __init__(
        self,
        labels: Sequence[str],
        truth: Iterable[str],
        answers: Iterable[str],
        expected: Mapping[str, str] | None = None,
    ) -> None:
        """`expected` holds the right answer for each label for which that is not the label."""
        self.counts = Counter(zip(truth, answers, strict=True))
        self.labels = tuple(labels)
        self.right = {label: (expected or {}).get(label, label) for label in labels}
        answered = (answer for _, answer in self.counts)
        self.columns = tuple(dict.fromkeys([*self.right.values(), *answered]))

    @property
    def total(self) -> int:
        return self.counts.total()

    @property
    def accuracy(self) -> float:
        return sum(self.counts[pair] for pair in self.right.items()) / max(self.total, 1)

    def rows(self) -> list[list[str]]:
        """The header, then one row for each label."""
        rows = [["truth \\ called", *self.columns, "right"]]
        for label in self.labels:
            counts = [self.counts[label, column] for column in self.columns]
            hits = self.counts[label, self.right[label]]
            right = f"{100 * hits / sum(counts):.1f} %" if any(counts) else "-"
            rows.append([label, *map(str, counts), right])
        return rows

    def __str__(self) -> str:
        return aligned(self.rows())


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A plain-text table: names to the left, figures to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    )
