"""Reading one sheet of an Excel workbook as a table."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time
from io import BytesIO
from itertools import islice
from typing import Any

from streamfit.errors import StreamfitError
from streamfit.ingest.files.columns.header_row import is_data, is_header
from streamfit.ingest.files.formats.size_limit import SizeLimit
from streamfit.ingest.files.table import SAMPLE_ROWS, Row, Table
from streamfit.phrases import quoted

_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)["']""")
_CHUNK = 1 << 20
_LONGEST_TAG = 200
_MOST_ROWS = 1 << 20
_CELL_BYTES = 32


def workbook_table(data: bytes, wanted: str | None, limit: int) -> Table:
    # Imported late: it would slow the start of every command.
    from openpyxl import load_workbook

    size = SizeLimit(limit)
    with _reading():
        book = load_workbook(BytesIO(data), read_only=True, data_only=True)
        sheet = _choose({sheet.title: sheet for sheet in book.worksheets}, wanted, size)
    done, height = 0, sheet.max_row or 0

    def rows() -> Iterator[Row]:
        nonlocal done
        with _reading():
            for cells in _filled_down(_cells(sheet, size), _merges(sheet)):
                done += 1
                yield done, cells

    return Table(
        rows(),
        lambda: done / max(height, done, 1),
        {"format": "xlsx", "sheet": sheet.title},
        unit="row",
    )


@contextmanager
def _reading() -> Iterator[None]:
    # openpyxl warns about styles and extensions, which do not bear on values.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        yield
    except (StreamfitError, MemoryError):
        raise
    except Exception as error:  # It has no error of its own for a damaged file.
        raise StreamfitError(
            f"this is not a readable workbook ({error}); save it again as .xlsx or CSV"
        ) from None


def _choose(sheets: dict[str, Any], wanted: str | None, size: SizeLimit) -> Any:
    if wanted is not None:
        numbered = {str(number): sheet for number, sheet in enumerate(sheets.values(), 1)}
        if found := (numbered | sheets).get(wanted):
            return found
        raise StreamfitError(
            f"there is no sheet {quoted(wanted)}; give --sheet one of {', '.join(sheets)}"
        )
    if len(sheets) == 1:
        return next(iter(sheets.values()))
    heads = {name: list(islice(_cells(it, size), SAMPLE_ROWS)) for name, it in sheets.items()}
    filled = [name for name, head in heads.items() if any(map(is_header, head))]
    filled = filled or [name for name, head in heads.items() if any(map(is_data, head))]
    if len(filled) > 1:
        raise StreamfitError(
            f"several sheets hold bars ({', '.join(filled)}); choose one with --sheet"
        )
    return sheets[filled[0] if filled else next(iter(sheets))]


def _cells(sheet: Any, size: SizeLimit) -> Iterator[list[str]]:
    # Some writers state a wrong size, and openpyxl would stop there without a word.
    sheet.reset_dimensions()
    width = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True)):
        if number == _MOST_ROWS:
            raise ValueError(f"a sheet has over {_MOST_ROWS:,} rows")
        if not values:
            yield []
            continue
        # The file leaves out empty cells, but each takes memory and time here.
        width = max(width, len(values))
        size.add(width * _CELL_BYTES)
        cells = ["" if value is None else _text(value) for value in values]
        yield cells + [""] * (width - len(cells))


def _merges(sheet: Any) -> dict[int, dict[int, int]]:
    """By first row and then by place in it, the last row of each merged range."""
    from openpyxl.utils import column_index_from_string

    merges: dict[int, dict[int, int]] = {}
    text = b""
    # openpyxl reports merged ranges only if it holds every cell, so search the sheet's XML.
    with sheet._get_source() as source:
        while chunk := source.read(_CHUNK):
            text = text[-_LONGEST_TAG:] + chunk
            for column, first, last in _MERGE.findall(text) if b"mergeCell" in text else ():
                at = column_index_from_string(column.decode()) - 1
                merges.setdefault(int(first), {})[at] = int(last)
    return merges


def _filled_down(
    rows: Iterator[list[str]], merges: dict[int, dict[int, int]]
) -> Iterator[list[str]]:
    """Copy a merged range's text into each row that it spans. Blank rows stay blank."""
    running: dict[int, tuple[int, str]] = {}
    for number, cells in enumerate(rows, 1):
        if running and any(cells):
            for at, (last, text) in running.items():
                if number <= last:
                    cells[at] = text
        for at, last in merges.get(number, {}).items():
            if at < len(cells):
                running[at] = last, cells[at]
        yield cells


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    text = str(value)
    # A number that the sheet holds as 1.234 must not be mistaken for thousands.
    return text + "0" if isinstance(value, float) and text[-4:-3] == "." else text
