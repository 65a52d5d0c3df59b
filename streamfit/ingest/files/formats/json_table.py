"""Reading JSON and JSON Lines as a table."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from itertools import islice
from typing import Any

from streamfit.errors import StreamfitError
from streamfit.ingest.files.formats.json_wrapping import (
    cell_text,
    flat,
    records_in_line,
    records_of,
    zone_names,
)
from streamfit.ingest.files.report import Skipped
from streamfit.ingest.files.table import Row, Table
from streamfit.ingest.files.values.zones import stated_zone

# Numbers stay as they were written: a float would round an epoch in nanoseconds.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_START = re.compile(r'[\s\ufeff]*+((```|//|/\*|#).*+\s*+)*(?=\{\s*["}\'/]|\[\s*[\[\]{"0-9])')


def is_json(head: str) -> bool:
    return _START.match(head) is not None


def json_table(text: str, encoding: str) -> Table:
    text = text.lstrip("\ufeff").rstrip()
    if text.endswith("```"):
        text = re.sub(r"```\w*", "", text[:-3], count=1)
    broken: list[Skipped] = []
    named: list[tuple[str, str]] = []
    try:
        try:
            document = _DECODER.decode(text)
            records, named = records_of(document), [*zone_names(document)]
            rows, kind, unit = _rows(enumerate(records, 1)), "JSON", "record"
        except json.JSONDecodeError as error:
            lines = re.split(r"\r\n?|\n", text)
            if not _are_json_lines(lines):
                cure = "export the file again" if "utf" in encoding else "name its --encoding"
                raise StreamfitError(
                    f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}); "
                    f"correct it, or {cure}"
                ) from None
            rows, kind, unit = _rows(_line_records(lines, broken, named)), "JSON Lines", "line"
    except RecursionError:
        raise StreamfitError("the JSON is nested too deeply; give an array of bars") from None
    total = max(len(rows), 1)
    rows.reverse()
    return Table(
        (rows.pop() for _ in range(len(rows))),  # Each row is freed as soon as it is used.
        lambda: 1 - len(rows) / total,
        {"format": kind, "encoding": encoding},
        unit=unit,
        zones=_zones(named),
        broken=broken,
    )


def _zones(named: list[tuple[str, str]]) -> dict[str, tzinfo | None]:
    """Each symbol's zone. Under "" is the document's, if all that it names are one."""
    texts: defaultdict[str, set[str]] = defaultdict(set)
    for symbol, text in named:
        texts[symbol].add(text)
        texts[""].add(text)
    return {symbol: stated_zone(*each) for symbol, each in texts.items()}


def _are_json_lines(lines: list[str]) -> bool:
    head = list(islice(filter(None, map(str.strip, lines)), 20))
    whole = [line for line in head if line[0] + line[-1] in ("{}", "[]")]
    return len(head) > 1 and 2 * len(whole) >= len(head)


def _line_records(
    lines: list[str], broken: list[Skipped], named: list[tuple[str, str]]
) -> Iterator[tuple[int, Any]]:
    """Each record with its line. Bad lines are added to `broken`, and `zone_names` to `named`."""
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            value = _DECODER.decode(line)
        except json.JSONDecodeError as error:
            broken.append(Skipped(number, "json", f"not valid JSON ({error.msg})"))
            continue
        records = records_in_line(value)
        if records != [value]:
            named += zone_names(value)
        for record in records:
            yield number, record


def _rows(records: Iterable[tuple[int, Any]]) -> list[Row]:
    """Lay objects out under the union of their keys. Arrays are rows already."""
    places: dict[str, int] = {}
    rows: list[Row] = []
    for number, record in records:
        if not isinstance(record, dict):
            values = record if isinstance(record, list) else [record]
            rows.append((number, [cell_text(value) for value in values]))
            continue
        cells = [""] * len(places)
        for key, value in flat(record).items():
            if key in places:
                cells[places[key]] = value
            else:
                places[key] = len(cells)
                cells.append(value)
        rows.append((number, cells))
    if places:
        for _, cells in rows:
            cells += [""] * (len(places) - len(cells))
        rows.insert(0, (0, list(places)))
    return rows
