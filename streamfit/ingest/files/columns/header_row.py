"""Finding the header among the first rows, and where the data begins."""

from collections.abc import Collection
from typing import NamedTuple

from streamfit.ingest.files.columns.roles import Heading, plain, read_heading
from streamfit.ingest.files.columns.ticker_headings import read_headings
from streamfit.ingest.files.report import listed
from streamfit.ingest.files.table import filled_width
from streamfit.ingest.files.values.date_formats import looks_like_date
from streamfit.ingest.files.values.numbers import is_number

_MOST_HEADER_ROWS = 4


class Header(NamedTuple):
    """A table's headings, and where its data begins."""

    names: list[str]
    """Empty if the file has no header."""
    symbols: list[str]
    """For each column, the symbol that a further header row gives it. Often empty."""
    end: int
    """The position of the first row of data."""

    def listed(self) -> str:
        """The first headings, for a message."""
        return listed(map(str.strip, self.names), 12) or "the columns"


def is_header(cells: list[str]) -> bool:
    """Whether the cells include headings for a high and a low."""
    roles = {heading.role for heading in read_headings(_filled(cells)) if heading}
    return {"high", "low"} <= roles


def is_data(cells: list[str]) -> bool:
    """Whether the row has a date and two more numbers."""
    cells = _filled(cells)
    at = next((at for at, cell in enumerate(cells) if looks_like_date(cell)), None)
    return at is not None and sum(map(is_number, cells[:at] + cells[at + 1 :])) >= 2


def _filled(cells: list[str]) -> list[str]:
    """The cells that are not empty. One stray cell can make a sheet's rows 16,384 wide."""
    return list(filter(None, cells))


def same_name(one: str, other: str) -> bool:
    return plain(one.strip()) == plain(other.strip())


def find_header(rows: list[list[str]], wanted: Collection[str]) -> Header:
    """Find the header in the first rows. Headings that the user named (`wanted`) mark it too."""
    data = [at for at, row in enumerate(rows) if is_data(row)]
    # One line of a preamble may look like data, but two are data.
    limit = data[1] if len(data) > 1 else len(rows)
    found = [at for at, row in enumerate(rows[:limit]) if _holds(row, wanted) or is_header(row)]
    if not found:
        return _without_known_names(rows, data[0] if data else 0)
    at = max(found, key=lambda at: (_holds(rows[at], wanted), filled_width(rows[at])))
    names = rows[at]
    highs = [place for place, name in enumerate(names) if read_heading(name) == Heading("high", 0)]
    end, wide = at + 1, len(highs) > 1
    while end < min(len(rows), at + _MOST_HEADER_ROWS) and _continues(rows[end], names, wide):
        end += 1
    for other in [*rows[at + 1 : end], *rows[max(at - 1, 0) : at]]:
        width = max(len(names), len(other))
        labels = _spread(other, width)
        if is_symbol_row(other) or _tells_apart(labels, highs):
            filled = max(filled_width(names), filled_width(other))
            return Header(_spread(names, filled) + [""] * (width - filled), labels, end)
    return Header(names, [], end)


def _holds(row: list[str], wanted: Collection[str]) -> bool:
    return bool(wanted) and all(any(same_name(name, cell) for cell in row) for name in wanted)


def _without_known_names(rows: list[list[str]], first: int) -> Header:
    """Find a header in unknown words above the data, which starts at row `first`, or find none."""
    width = len(rows[first])
    while first and _is_spoilt_data(rows[first - 1], width):
        if [cell for cell in rows[first - 1] if cell][:3] == ["0", "1", "2"]:
            return Header([], [], first)  # pandas numbers the columns that have no names.
        first -= 1
    if not first and not any(map(_is_value, rows[0])):
        first = next((at for at, row in enumerate(rows) if any(map(_is_value, row))), 1)
    for above in reversed(rows[max(first - _MOST_HEADER_ROWS, 0) : first]):
        if sum(bool(cell.strip()) for cell in above) >= max(2, width // 2 + 1):
            return Header(above, [], first)
    return Header([], [], first)


def _is_spoilt_data(row: list[str], width: int) -> bool:
    """Whether a row above the first good one is a bad row of data, and no header."""
    return looks_like_date(row[0]) or (len(row) == width and any(map(_is_value, row)))


def _is_value(cell: str) -> bool:
    return bool(cell) and (is_number(cell) or looks_like_date(cell))


def _continues(row: list[str], names: list[str], wide: bool) -> bool:
    """Whether a row below the names holds symbols, units or a rule, and no data."""
    if is_symbol_row(row) or (wide and row[0].strip() in ("", names[0].strip())):
        return True
    return not any(map(_is_value, row)) and not any(cell[:1].isdigit() for cell in row)


def is_symbol_row(row: list[str]) -> bool:
    """Whether the row gives the columns' symbols, as the `Ticker` row of yfinance does."""
    return (
        filled_width(row) > 2
        and Heading("symbol", 0) in (read_heading(row[0]), read_heading(row[-1]))
        and not any(map(looks_like_date, row))
    )


def _tells_apart(labels: list[str], highs: list[int]) -> bool:
    """Whether each column of highs has a label of its own, which is then its symbol."""
    return len(highs) > 1 and len({labels[at] for at in highs} - {""}) == len(highs)


def _spread(row: list[str], width: int) -> list[str]:
    """Copy each cell into the empty ones to its right, as a merged cell leaves them."""
    cells = [cell.strip() for cell in row[:width]] + [""] * (width - len(row))
    for at in range(2, width):
        cells[at] = cells[at] or cells[at - 1]
    return cells
