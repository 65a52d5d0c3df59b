"""A pandas, polars or pyarrow frame in one form: lists of headings and columns."""

from typing import Any, NamedTuple

import narwhals as nw

from streamfit.ingest.files.columns.header_row import is_header

Column = nw.Series[Any]


class FrameTable(NamedTuple):
    """The columns of a frame, or those of one ticker in it. The levels of an index come first."""

    names: list[str]
    columns: list[Column]
    levels: int = 0
    """How many of the first columns come from a pandas index."""
    ticker: object = None
    """The table's ticker, if the frame's columns have two levels as a yfinance download's do."""


def pandas_tables(frame: Any) -> list[FrameTable]:
    """A table for each ticker. narwhals alone would lose the index and headings of two levels."""
    import pandas as pd

    def column(values: Any) -> Column:
        return nw.from_native(pd.Series(values, copy=False), series_only=True)

    index = frame.index
    counts_rows = isinstance(index, pd.RangeIndex) and index.name is None
    levels = [] if counts_rows else [index.get_level_values(at) for at in range(index.nlevels)]
    names = ["" if level.name is None else str(level.name) for level in levels]
    shared = [column(level.array) for level in levels]
    own = [(heading, column(values.array)) for heading, values in frame.items()]
    if not isinstance(frame.columns, pd.MultiIndex):
        names += [str(heading) for heading, _ in own]
        return [FrameTable(names, shared + [values for _, values in own], len(levels))]
    field = _level_of_fields(list(frame.columns))
    tables: dict[object, FrameTable] = {}
    for heading, values in own:
        if "" not in heading:
            ticker = heading[1 - field]
            table = tables.setdefault(ticker, FrameTable([*names], [*shared], len(levels), ticker))
            table.names.append(str(heading[field]))
            table.columns.append(values)
    # reset_index() leaves the dates in a column that has no ticker.
    for heading, values in own:
        for table in tables.values() if "" in heading else ():
            table.names.append("".join(map(str, heading)))
            table.columns.append(values)
    return list(tables.values())


def _level_of_fields(headings: list[tuple[object, ...]]) -> int:
    """Which of two levels has the prices' names. It must have both, since LOW is a ticker too."""
    levels = [list(dict.fromkeys(map(str, level))) for level in zip(*headings, strict=True)]
    exact = [{"high", "low"} <= {name.strip().lower() for name in names} for names in levels]
    fields = exact if any(exact) else list(map(is_header, levels))
    if len(levels) != 2 or not any(fields):
        raise ValueError("the frame's columns need one level of tickers and one with High and Low")
    return fields.index(True)
