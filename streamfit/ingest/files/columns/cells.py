"""Gathering the cells of the columns in use, so that each column can be judged whole."""

import re
import sys
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from streamfit.errors import StreamfitError
from streamfit.formula_escaping import from_text
from streamfit.ingest.files.columns.header_row import is_header, is_symbol_row
from streamfit.ingest.files.columns.layout import Layout, column_named
from streamfit.ingest.files.report import Skipped
from streamfit.ingest.files.table import Row, filled_width, is_blank
from streamfit.ingest.files.values.date_formats import looks_like_date
from streamfit.ingest.files.values.numbers import is_number
from streamfit.phrases import quoted

_BATCH = 4096
_VALUES_SHOWN = 8
_WORDS = re.compile(r"[^\W\d_]{2}\S{0,3} \S{0,3}[^\W\d_]{2}")


class NoMatch(StreamfitError):
    """A file has rows, but none of those that were asked for."""


class Cells(NamedTuple):
    lines: "array[int]"
    columns: dict[int, list[str]]
    """By place in the row."""
    misshapen: list[Skipped]


def gather(
    rows: Iterable[Row],
    layout: Layout,
    head: list[list[str]],
    where: Mapping[str, Sequence[str]],
    unit: str,
    pulse: Callable[[], None],
) -> Cells:
    """`head` holds the rows above the data, which come again where files were joined."""
    places = layout.used().union(layout.customary.values())
    cells = Cells(array("q"), {at: [] for at in places}, [])
    high = layout.blocks[0].places["high"]
    width = max(layout.most_cells, max(places) + 1)
    batch: list[list[str]] = []
    wanted = {
        column_named(name, layout.header, width, "--where"): values
        for name, values in where.items()
    }
    unwanted: dict[str, None] = {}

    def flush() -> None:
        for at, column in cells.columns.items():
            texts = [row[at] for row in batch]
            # Symbols and dates repeat, and they outlive the text of the prices around them.
            column += map(sys.intern, texts) if at in layout.places.values() else texts
        batch.clear()
        pulse()

    for line, row in _without_footer(rows, high):
        if len(row) != width or not row[high][-1:].isdigit():
            if _is_furniture(row, head):
                continue
            if is_header(row) or (layout.header.symbols and is_symbol_row(row)):
                raise StreamfitError(
                    f"{unit} {line} starts another table with other headings; "
                    "give each table a file of its own"
                )
            # With a cell too many or too few, the prices may stand under the wrong headings.
            if len(row) < layout.fewest_cells or filled_width(row) > width:
                cells.misshapen.append(Skipped(line, "shape", _misshapen(row, width)))
                continue
            row = row + [""] * (width - len(row))
        if wanted and (other := _other_value(row, wanted)) is not None:
            if len(unwanted) < _VALUES_SHOWN:
                unwanted[other] = None
            continue
        for at, role in layout.twins.items():
            if row[at].strip() not in ("", row[layout.places[role]].strip()):
                raise StreamfitError(
                    _disagreement(row, role, layout.places[role], at, f"{unit} {line}")
                )
        cells.lines.append(line)
        batch.append(row)
        if len(batch) == _BATCH:
            flush()
    flush()
    if unwanted and not cells.lines:
        raise NoMatch(f"no row matches --where; the rows have {', '.join(map(quoted, unwanted))}")
    return cells


def _other_value(row: list[str], wanted: dict[int, Sequence[str]]) -> str | None:
    """The first cell that keeps the row from being wanted."""
    cells = ((from_text(row[at]), values) for at, values in wanted.items())
    return next((cell for cell, values in cells if cell not in values), None)


def _without_footer(rows: Iterable[Row], high: int) -> Iterator[Row]:
    """Prose below the last bar is a note on the table. Further up, it may be a bar gone wrong."""
    notes: list[Row] = []
    for row in rows:
        cells = row[1]
        if (len(cells) > high and cells[high][-1:].isdigit()) or not _is_prose(cells):
            if notes:
                yield from notes
                notes = []
            yield row
        elif not is_blank(cells):
            notes.append(row)


def _is_prose(cells: list[str]) -> bool:
    """A row that was cut short is not: it has one word, or the start of a date or a number."""
    if _is_furniture(cells, []):
        return True
    first, *others = filter(None, map(str.strip, filter(None, cells)))
    if is_number(first) or looks_like_date(first) or any(it[0].isdigit() for it in others):
        return False
    return bool(_WORDS.search(first)) or not (others or first.isascii())


def _is_furniture(row: list[str], head: list[list[str]]) -> bool:
    if is_blank(row) or (filled_width(row) == 1 and row[0].startswith(("```", "# ", "\x1a"))):
        return True
    return [row[0].lstrip("\ufeff"), *row[1:]] in head


def _disagreement(row: list[str], role: str, used: int, twin: int, where: str) -> str:
    return (
        f"columns {used + 1} and {twin + 1} could both be the {role}, and {where} has "
        f"{quoted(row[used])} in one and {quoted(row[twin])} in the other; choose one with its "
        f"prices, as in --columns {role}={twin + 1},high=NUMBER,low=NUMBER"
    )


def _misshapen(row: list[str], width: int) -> str:
    if len(row) > width:
        return f"the row has {len(row)} cells, not {width}; quote any that hold the separator"
    return f"the row has only {len(row)} of {width} cells"
