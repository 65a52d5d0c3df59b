"""The one form that every file format is brought into: numbered rows of text."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import compress

from streamfit.ingest.files.report import Skipped

Row = tuple[int, list[str]]

SAMPLE_ROWS = 200
"""How many rows are looked at to find the separator and the columns."""


@dataclass
class Table:
    """A file's rows of text, each with its line number. They can be gone through only once."""

    rows: Iterator[Row]
    share_read: Callable[[], float]
    guesses: dict[str, str]
    """What was worked out about the file, such as its encoding, for `--verbose`."""
    unit: str = "line"
    separator: str | None = None
    zones: dict[str, tzinfo | None] = field(default_factory=dict)
    """The time zone that the document states for each symbol, and under "" for any other."""
    broken: list[Skipped] = field(default_factory=list)
    """Rows that could not even be cut into cells."""


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def filled_width(cells: list[str]) -> int:
    """Count the cells up to the last one that holds something."""
    filled = compress(range(len(cells), 0, -1), reversed(cells))
    return next((width for width in filled if cells[width - 1].strip()), 0)
