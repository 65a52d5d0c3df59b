"""The outcome of reading: the bars, and an account of the rows that were skipped or odd."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from streamfit.engine.bar import Bar
from streamfit.engine.mend import Mend
from streamfit.engine.tick import Split
from streamfit.errors import StreamfitError
from streamfit.phrases import quoted

_LINES_SHOWN = 5


def listed(names: Iterable[str], most: int) -> str:
    """The first `most` of a user's names, each in quotes."""
    return ", ".join(map(quoted, islice(names, most)))


def first_of(names: Sequence[str]) -> str:
    """The first name and a count of the others, as in "a.csv and 2 more"."""
    return names[0] + (f" and {len(names) - 1:,} more" if names[1:] else "")


class NoRows(StreamfitError):
    """A file has nothing to read. Among several, that need not stop the others."""

    def __init__(self, reason: str = "there are no rows of data") -> None:
        super().__init__(f"{reason}; check the export that wrote the file")


class Skipped(NamedTuple):
    """An unusable row. `kind` is a fixed word, such as "date", by which like rows are grouped."""

    line: int
    kind: str
    reason: str
    place: str = ""
    """The line in words, such as `a.csv, record 7`."""


@dataclass
class Tally:
    """The counts of rows that were read, skipped or odd, in one table or several."""

    rows: int = 0
    """Rows of data, the skipped ones included. A row of a wide table counts once a symbol."""
    skipped: list[Skipped] = field(default_factory=list)
    passed_over: int = 0
    """Rows outside the trading days or hours."""
    oddities: Counter[str] = field(default_factory=Counter)
    """By kind, the rows that were accepted but may betray a misreading."""
    firsts: dict[str, str] = field(default_factory=dict)
    """By kind of oddity, the place of the first."""
    hints: dict[str, str] = field(default_factory=dict)
    """By kind of oddity, what more is known of its cause."""
    locate: Callable[[int], str] = "line {}".format

    def skip(self, line: int, kind: str, reason: str) -> None:
        self.skipped.append(Skipped(line, kind, reason, self.locate(line)))

    def note(self, kind: str, line: int) -> None:
        """Count a row that was accepted in spite of an oddity."""
        self.oddities[kind] += 1
        if kind not in self.firsts:
            self.firsts[kind] = self.locate(line)

    def include(self, other: "Tally") -> None:
        self.rows += other.rows
        self.skipped += other.skipped
        self.passed_over += other.passed_over
        self.oddities += other.oddities
        self.firsts = other.firsts | self.firsts
        self.hints = other.hints | self.hints

    def extent(self, kind: str) -> str:
        """Where an oddity was found, as in "5 of 304 rows (first in line 238)"."""
        if self.oddities[kind] == 1:
            return self.firsts[kind]
        return f"{self.oddities[kind]:,} of {self.rows:,} rows (first in {self.firsts[kind]})"

    def skipped_by_kind(self) -> list[list[Skipped]]:
        """Group the skipped rows, the commonest fault first."""
        kinds: dict[str, list[Skipped]] = {}
        for row in self.skipped:
            kinds.setdefault(row.kind, []).append(row)
        return sorted(kinds.values(), key=len, reverse=True)

    def describe(self, rows: list[Skipped]) -> str:
        """Give the first row's reason, and where the others like it are."""
        first, *others = rows
        text = f"{first.place}: {first.reason}"
        if not others:
            return text
        shown = others[:_LINES_SHOWN]
        unit = first.place.rpartition(" ")[0]
        places = "; ".join(row.place for row in shown)
        if all(row.place == f"{unit} {row.line}" for row in shown):
            lines = ", ".join(str(row.line) for row in shown)
            places = f"{unit.rpartition(' ')[2]}{'s' if others[1:] else ''} {lines}"
        more = ", ..." if len(others) > _LINES_SHOWN else ""
        return f"{text} ({len(others):,} more like it: {places}{more})"


@dataclass
class Reading(Tally):
    """The bars, and everything that their owner should know about how they were read."""

    bars: dict[str, list[Bar]] = field(default_factory=dict)
    """Symbols in order of first appearance; for each, one bar a day, oldest first."""
    splits: dict[str, list[Split]] = field(default_factory=dict)
    """By symbol, the splits declared for days that have no bar, oldest first."""
    mends: dict[str, list[Mend]] = field(default_factory=dict)
    """By symbol, the mends in a file that `export` wrote, oldest first."""
    warnings: list[str] = field(default_factory=list)
    guesses: dict[str, dict[str, str]] = field(default_factory=dict)
    """By file, what was worked out about it, such as its encoding and columns."""
