"""Collecting the cells of the columns in use, and leaving out the rows that are not data."""

import re
import sys
from array import array
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from streamfit.errors import StreamfitError
from streamfit.formula_escaping import from_text
from streamfit.ingest.files.columns.header_row import is_header, is_symbol_row
from streamfit.ingest.files.columns.layout import Layout, column_named
from streamfit.ingest.files.columns.prices import lies_outside
from streamfit.ingest.files.report import Skipped, listed
from streamfit.ingest.files.table import Row, filled_width, is_blank
from streamfit.ingest.files.values.date_formats import looks_like_date
from streamfit.ingest.files.values.numbers import is_number
from streamfit.phrases import quoted

_BATCH_CELLS = 1 << 15
"""About how many cells are held as whole rows, before those in use move to their columns."""
_WORDS = re.compile(r"[^\W\d_]{2}\S{0,3} \S{0,3}[^\W\d_]{2}")


class NoMatch(StreamfitError):
    """A file has rows, but none of those that were asked for."""


class Cells(NamedTuple):
    """The data rows of a table, by column, with each row's line number."""

    lines: "array[int]"
    columns: dict[int, list[str]]
    """By the column's position, counted from 0."""
    misshapen: list[Skipped]
    """The rows that have too many or too few cells."""


def gather(
    rows: Iterable[Row],
    layout: Layout,
    head: list[list[str]],
    where: Mapping[str, Sequence[str]],
    unit: str,
    pulse: Callable[[], None],
) -> Cells:
    """Collect the rows that match `where`, calling `pulse` now and then.

    `head` holds the rows above the data. They are passed over where they come again, as in files
    that were joined.
    """
    places = layout.used().union(layout.customary.values())
    cells = Cells(array("q"), {at: [] for at in places}, [])
    high = layout.blocks[0].places["high"]
    width = max(layout.most_cells, max(places) + 1)
    batch: list[list[str]] = []
    full = max(_BATCH_CELLS // width, 64)
    wanted = {
        column_named(name, layout.header, width, "--where"): values
        for name, values in where.items()
    }
    unwanted: dict[str, None] = {}

    for line, row in _without_footer(rows, high):
        if len(row) != width or not row[high][-1:].isdigit():
            if _is_furniture(row, head):
                continue
            _refuse_if_another_table(row, layout, f"{unit} {line}")
            # With a cell too many or too few, the prices may stand under the wrong headings.
            odd = len(row) < layout.fewest_cells or filled_width(row) > width
            if odd and not _prices_are_in_place(row, layout, wanted):
                cells.misshapen.append(Skipped(line, "shape", _misshapen(row, width)))
                continue
            row = row + [""] * (width - len(row))
        if wanted and (other := _other_value(row, wanted)) is not None:
            unwanted[other] = None
            continue
        if layout.twins:
            _refuse_if_twins_differ(row, layout, f"{unit} {line}")
        cells.lines.append(line)
        batch.append(row)
        if len(batch) == full:
            _move(batch, cells.columns, layout.places.values())
            pulse()
    _move(batch, cells.columns, layout.places.values())
    if unwanted and not cells.lines:
        raise NoMatch(f"no row matches --where; the rows have {listed(unwanted, 8)}")
    return cells


def _move(batch: list[list[str]], columns: dict[int, list[str]], shared: Container[int]) -> None:
    """Empty a batch of rows into the columns. Equal cells of `shared` columns become one object."""
    for at, column in columns.items():
        texts = [row[at] for row in batch]
        column += map(sys.intern, texts) if at in shared else texts
    batch.clear()


def _prices_are_in_place(row: list[str], layout: Layout, wanted: Iterable[int]) -> bool:
    """Whether a row with too many or too few cells differs from the others only after its prices.

    A shift would put the open or close outside the range, and a comma within a number would leave
    a price with no decimal point. A row that ends in a price may have been cut short within it.
    """
    places = layout.blocks[0].places
    last = max(places.values())
    if (
        len(places) < 4
        or len(row) <= last + 1
        or max([*layout.used(), *layout.twins, *wanted]) > last
    ):
        return False
    whole = len(row) < layout.fewest_cells or all("." in row[at] for at in places.values())
    return whole and all(lies_outside(row, places, places[it]) is False for it in ("open", "close"))


def _refuse_if_another_table(row: list[str], layout: Layout, where: str) -> None:
    if is_header(row) or (layout.header.symbols and is_symbol_row(row)):
        raise StreamfitError(
            f"{where} starts another table with other headings; give each table a file of its own"
        )


def _other_value(row: list[str], wanted: dict[int, Sequence[str]]) -> str | None:
    """The first cell that keeps the row from being wanted."""
    cells = ((from_text(row[at]), values) for at, values in wanted.items())
    return next((cell for cell, values in cells if cell not in values), None)


def _without_footer(rows: Iterable[Row], high: int) -> Iterator[Row]:
    """Drop prose below the last bar. Further up it may be a bar gone wrong, and so is kept."""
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
    """Whether the row is a note in words, rather than a row of data that was cut short."""
    if _is_furniture(cells, []):
        return True
    first, *others = filter(None, map(str.strip, filter(None, cells)))
    if is_number(first) or looks_like_date(first) or any(it[0].isdigit() for it in others):
        return False
    return bool(_WORDS.search(first)) or not (others or first.isascii())


def _is_furniture(row: list[str], head: list[list[str]]) -> bool:
    """Whether the row is blank, a comment, a code fence, or one of the `head` rows again."""
    if is_blank(row) or (filled_width(row) == 1 and row[0].startswith(("```", "# ", "\x1a"))):
        return True
    return [row[0].lstrip("\ufeff"), *row[1:]] in head


def _refuse_if_twins_differ(row: list[str], layout: Layout, where: str) -> None:
    for twin, role in layout.twins.items():
        used = layout.places[role]
        if row[twin].strip() not in ("", row[used].strip()):
            raise StreamfitError(
                f"columns {used + 1} and {twin + 1} could both be the {role}, and {where} has "
                f"{quoted(row[used])} in one and {quoted(row[twin])} in the other; choose one with "
                f"its prices, as in --columns {role}={twin + 1},high=NUMBER,low=NUMBER"
            )


def _misshapen(row: list[str], width: int) -> str:
    if len(row) > width:
        return f"the row has {len(row)} cells, not {width}; quote any that hold the separator"
    return f"the row has only {len(row)} of {width} cells"
