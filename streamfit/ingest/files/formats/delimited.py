"""Reading CSV, and text with any other separator between its cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from io import BytesIO, TextIOWrapper
from itertools import chain, islice

from streamfit.errors import StreamfitError
from streamfit.ingest.files.columns.header_row import is_data, is_header
from streamfit.ingest.files.table import SAMPLE_ROWS, Row, Table

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}


def delimited_table(data: bytes, encoding: str, separator: str | None) -> Table:
    buffer = BytesIO(data)
    text = TextIOWrapper(buffer, encoding, newline="")
    head = list(islice(text, SAMPLE_ROWS))
    if head:
        head[0] = head[0].lstrip("\ufeff")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", "".join(head[:5]), re.I):
        raise StreamfitError(
            "this is a web page or XML, as a failed download leaves; export the data as CSV"
        )
    if separator is None:
        separator = max(SEPARATORS.values(), key=lambda mark: _fitness(head, mark))
        if _is_fixed_width(head) and not any(_fitness(head, separator)[:2]):
            raise StreamfitError(
                "this is fixed-width text, whose fields only its publisher's layout tells apart; "
                "convert it to CSV, as with pandas.read_fwf"
            )
    name = next((name for name, mark in SEPARATORS.items() if mark == separator), separator)
    return Table(
        _rows(chain(head, text), separator),
        lambda: 1.0 if buffer.closed else buffer.tell() / len(data),
        {"format": "delimited text", "encoding": encoding, "separator": name},
        separator=separator,
    )


def _is_fixed_width(head: list[str]) -> bool:
    """Whether the lines between a header and a trailer are equally long, with joined numbers."""
    lines = [line.rstrip("\r\n") for line in head[1:-1] if line.strip()]
    return len(set(map(len, lines))) == 1 and all(re.search("[0-9]{20}", line) for line in lines)


def _fitness(head: list[str], separator: str) -> tuple[int, bool, int]:
    """Score a separator by the rows of data that it yields. A count would be fooled by 1,5."""
    rows = []
    for line in head:
        try:
            rows.append(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
        except csv.Error:
            continue
    return sum(map(is_data, rows)), any(map(is_header, rows)), sum(len(row) > 2 for row in rows)


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    mark = re.escape(separator)
    swallowed_row = re.compile(rf"[\r\n].*[0-9]{{2}}{mark} ?[0-9.]+{mark}")
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(map(swallowed_row.search, cells)):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise StreamfitError(
            f'line {line} has a cell that does not end; look there for an unclosed quote (")'
        ) from None
