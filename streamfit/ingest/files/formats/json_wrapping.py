"""Finding the bars in a JSON document, in the shapes that APIs and pandas give to a table."""

import re
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Any

from streamfit.errors import StreamfitError
from streamfit.ingest.files.columns.header_row import is_data, is_header
from streamfit.ingest.files.columns.roles import read_heading
from streamfit.ingest.files.values.date_formats import looks_like_date
from streamfit.ingest.files.values.zones import NAMES_A_ZONE

_INDEX = "index"
_SHORTEST_SERIES = 3
_METADATA = re.compile(r"_*meta[ _-]?(data)?", re.I)


def flat(record: dict[str, Any]) -> dict[str, str]:
    """A record's cells as text, with the keys of nested objects joined as in `quote.high`."""
    cells: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            if _METADATA.fullmatch(key):
                # Its prices and dates are a summary's, such as the year's high or the first trade.
                value = {name: inner for name, inner in value.items() if _is_symbol(name, inner)}
            cells |= {f"{key}.{inner}": text for inner, text in flat(value).items()}
        else:
            cells[key] = value if isinstance(value, str) else cell_text(value)
    return cells


def cell_text(value: object) -> str:
    return "" if value is None else str(value)


def _is_list_of_records(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict | list) for item in value[:9])


def records_of(document: Any) -> list[Any]:
    """The records, one a bar, wherever the document holds them."""
    records = _records(document)
    if len(records) == 1 and _is_bar(records[0]) and _has_series(document):
        raise StreamfitError(
            "the JSON has a high and a low only in a summary, and none in its series of dates; "
            "give an array of bars, each with a date, a high and a low"
        )
    return records


def records_in_line(value: Any) -> list[Any]:
    """The records in one line of JSON Lines: one, a list of them, or an API's whole reply."""
    if _is_list_of_records(value):
        return list(value)
    nests = isinstance(value, dict) and any(isinstance(it, dict | list) for it in value.values())
    if nests and _holds_bars(value):
        return _records(value)
    return [value]


def zone_names(value: Any, symbol: str = "") -> Iterator[tuple[str, str]]:
    """The texts under keys such as `exchangeTimezoneName`, at any depth outside the bars.

    Each follows the symbol that its wrapping states, or "".
    """
    if _is_list_of_records(value) and (_wraps_tables(value) or not _are_bars(value)):
        for item in value:
            yield from zone_names(item, symbol)
    elif isinstance(value, dict):
        symbol = _stated_symbol(value) or symbol
        for key, inner in value.items():
            if not isinstance(inner, str):
                yield from zone_names(inner, key if key == key.upper() else symbol)
            elif NAMES_A_ZONE.search(key):
                yield symbol, inner


def _has_series(value: Any) -> bool:
    """Whether several dates lie at any depth: in a list, one to each of its items, or as keys."""
    if not isinstance(value, dict | list):
        return False
    if sum(map(_is_dated, islice(value, 9))) >= _SHORTEST_SERIES:
        return True
    return any(map(_has_series, value.values() if isinstance(value, dict) else value))


def _is_dated(item: Any) -> bool:
    cells = item.values() if isinstance(item, dict) else item if isinstance(item, list) else [item]
    return any(isinstance(cell, str) and looks_like_date(cell) for cell in cells)


def _records(document: Any) -> list[Any]:
    """The records of the document's tables, each with its symbol if the wrapping states one."""
    if isinstance(document, list) and not _wraps_tables(document):
        return document
    found = list(_tables(document, None)) or list(_tables(document, None, any_keys=True))
    # A table in unknown words may be bars, unless another plainly is.
    found = [table for table in found if _are_bars(table[1])] or found
    if not found:
        return [document]
    if len(found) == 1 and found[0][0] is None:
        return found[0][1]
    symbols = [symbol for symbol, _ in found if symbol is not None]
    if len(set(symbols)) < len(found):
        raise StreamfitError(
            f"the JSON holds {len(found)} tables of bars, not told apart by symbol; "
            "pass one of them alone"
        )
    return [
        {"symbol": symbol} | record if isinstance(record, dict) else [symbol, *record]
        for symbol, records in found
        for record in records
        if isinstance(record, dict | list)
    ]


def _tables(
    value: Any, symbol: str | None, any_keys: bool = False
) -> Iterator[tuple[str | None, list[Any]]]:
    """Find the tables of bars in a document, each with the symbol that its wrapping states.

    `any_keys` is for a second try. It also takes records whose keys are unknown words, and prices
    under a key that is no date, which are otherwise a summary.
    """
    if _is_list_of_records(value):
        if _wraps_tables(value):
            for inner in value:
                yield from _tables(inner, symbol)
        elif _are_bars(value) or (any_keys and any(map(_has_date_and_prices, value[:9]))):
            yield symbol, value
        return
    if not isinstance(value, dict):
        return
    symbol = _stated_symbol(value) or symbol
    if records := _from_frame(value, any_keys):
        yield symbol, records
        return
    for key, inner in value.items():
        if not _METADATA.fullmatch(key):
            yield from _tables(inner, key if key == key.upper() else symbol, any_keys)


def _wraps_tables(items: list[Any]) -> bool:
    """Whether a list's objects hold series of bars. If so, their own prices are only summaries."""
    objects = (item for item in items[:9] if isinstance(item, dict))
    return any(_holds_bars(it) for it in objects if list in map(type, it.values()))


def _holds_bars(wrapping: dict[str, Any]) -> bool:
    return any(_are_bars(records) for _, records in _tables(wrapping, None))


def _are_bars(records: list[Any]) -> bool:
    return any(map(_is_bar, records[:9]))


def _is_bar(record: object) -> bool:
    if isinstance(record, dict):
        return is_header(list(flat(record)))
    return isinstance(record, list) and is_data([cell_text(value) for value in record])


def _has_date_and_prices(record: object) -> bool:
    return isinstance(record, dict) and is_data(list(flat(record).values()))


def _stated_symbol(wrapping: dict[str, Any]) -> str | None:
    """The symbol in an object, or in the metadata directly within it."""
    beside = [it for key, it in wrapping.items() if isinstance(it, dict) and _METADATA.match(key)]
    pairs = (pair for each in (wrapping, *beside) for pair in each.items())
    return next((value for key, value in pairs if _is_symbol(key, value, plainly=True)), None)


def _is_symbol(key: str, value: object, *, plainly: bool = False) -> bool:
    heading = read_heading(key) if isinstance(value, str) else None
    return heading is not None and heading.role == "symbol" and not (plainly and heading.rank)


def _columns_within(value: Any, length: int) -> Iterator[tuple[str, list[Any]]]:
    """The arrays of this length at any depth, under their own keys."""
    if isinstance(value, list) and len(value) == 1:
        yield from _columns_within(value[0], length)
    for key, inner in value.items() if isinstance(value, dict) else ():
        if isinstance(inner, list) and not _is_list_of_records(inner):
            if len(inner) == length:
                yield key, inner
        elif not _METADATA.fullmatch(key):
            yield from _columns_within(inner, length)


def _columns_of(frame: dict[str, Any]) -> dict[str, list[Any]]:
    """An object's arrays by key. Beside an array of dates, deeper ones of its length count too."""
    lists = {key: value for key, value in frame.items() if isinstance(value, list)}
    dates = [
        it for it in lists.values() if it and isinstance(it[0], str) and looks_like_date(it[0])
    ]
    if not dates or is_header(list(lists)):
        return lists
    within = list(_columns_within(frame, len(dates[0])))
    return dict(within) if len(dict(within)) == len(within) else lists


def _from_frame(frame: dict[str, Any], any_keys: bool) -> list[Any] | None:
    """The records of a table that is stored by column or by date, or None if it is no table."""
    if isinstance(frame.get("columns"), list) and isinstance(frame.get("data"), list):
        return _from_split(frame["columns"], frame["data"], frame.get(_INDEX))
    lists = _columns_of(frame)
    if is_header(list(lists)):
        return [dict(zip(lists, row, strict=True)) for row in zip_longest(*lists.values())]
    maps = {key: it for key, it in frame.items() if isinstance(it, dict)}
    return _from_maps({key: maps[key] for key in maps if not _METADATA.fullmatch(key)}, any_keys)


def _from_split(names: list[Any], data: list[Any], index: Any) -> list[Any]:
    """The records of pandas' `orient="split"`, which lists headings, rows and index apart."""
    names = [str(tuple(name) if isinstance(name, list) else name) for name in names]
    records = [dict(zip(names, row, strict=False)) for row in data if isinstance(row, list)]
    for label, record in zip(index if isinstance(index, list) else [], records, strict=False):
        record.setdefault(_INDEX, label)
    return records


def _from_maps(maps: dict[str, dict[str, Any]], any_keys: bool) -> list[Any] | None:
    """The records of `{heading: {date: price}}` or `{date: {heading: price}}`, else None."""
    if is_header(list(maps)):
        labels = dict.fromkeys(label for column in maps.values() for label in column)
        return [
            {_INDEX: label} | {name: column.get(label) for name, column in maps.items()}
            for label in labels
        ]
    key, first = next(iter(maps.items()), ("", {}))
    if not (any_keys or key.isdigit() or looks_like_date(key)):
        return None
    if is_header(list(first)) and not any(isinstance(v, dict | list) for v in first.values()):
        return [{_INDEX: label} | record for label, record in maps.items()]
    return None
