"""Finding which column of a frame holds what: by plain names such as `High`, else as in a file."""

from collections.abc import Hashable
from dataclasses import replace

import narwhals as nw
import numpy as np

from streamfit.errors import StreamfitError
from streamfit.ingest.files.columns.header_row import Header, is_header
from streamfit.ingest.files.columns.layout import Layout, layout_under
from streamfit.ingest.files.columns.roles import read_heading
from streamfit.ingest.files.options import PRICES
from streamfit.ingest.files.values.date_formats import looks_like_date, read_clock
from streamfit.ingest.frames.tables import FrameTable
from streamfit.ingest.frames.typed_cells import cells, texts

_SAMPLE = 50
_NAMES = {
    "date": ("date", "datetime", "timestamp"),
    "symbol": ("symbol", "ticker"),
    **{role: (role,) for role in ("time", *PRICES, "split")},
}


def frame_layout(table: FrameTable) -> Layout:
    """The frame's layout. Raises `StreamfitError` if columns are missing or ambiguous."""
    named = plainly_named(table)
    if not {"high", "low"} <= named.keys() and not is_header(table.names):
        headings = table.names[table.levels :]
        raise StreamfitError(f"the frame needs High and Low columns, but has {headings}")
    sample = [_sample(table, at) for at in range(len(table.names))]
    if "date" not in named and (at := _unheaded_dates(table, named, sample)) is not None:
        named = {role: place for role, place in named.items() if (role, place) != ("time", at)}
        named["date"] = at
    # The keys of `pd.concat` make a level with no name.
    keys = (at for at in range(table.levels) if not table.names[at] and at != named.get("date"))
    if table.levels > 1 and (texts_at := [at for at in keys if _is_text(table, at)]):
        named.setdefault("symbol", texts_at[0])
    chosen: dict[str, str | None] = {role: str(at + 1) for role, at in named.items()}
    if "time" in named and not any(":" in it and read_clock(it) for it in sample[named["time"]]):
        del chosen["time"]
    if table.ticker is not None:
        chosen.setdefault("symbol", None)
    rows = [list(row) for row in zip(*sample, strict=True)] or [[""] * len(sample)]
    if "date" not in chosen and not any(looks_like_date(cell) for row in rows for cell in row):
        if len(table.columns[0]):
            raise StreamfitError("the frame needs dates, as its index or in a Date column")
        chosen["date"] = "1"
    layout = layout_under(Header(table.names, [], 0), rows, chosen)
    idle = [
        role for role in ("symbol", "time") if role not in chosen and _is_idle(table, layout, role)
    ]
    ratios = layout.places.get("vendor_split")
    if ratios is not None and not table.columns[ratios].dtype.is_numeric():
        idle.append("vendor_split")
    return replace(layout, places={it: at for it, at in layout.places.items() if it not in idle})


def _unheaded_dates(
    table: FrameTable, named: dict[str, int], sample: list[list[str]]
) -> int | None:
    """Where the dates are in a frame with no Date column: in its index, or under Time."""
    typed = [at for at in range(table.levels) if table.columns[at].dtype == nw.Datetime]
    others = ([named["time"]] if "time" in named else []) + ([0] if table.levels == 1 else [])
    return next(iter(typed or [at for at in others if any(map(looks_like_date, sample[at]))]), None)


def plainly_named(table: FrameTable) -> dict[str, int]:
    """By role, the column that is headed by just that word, in any case."""
    headings = [name.strip().lower() for name in table.names]
    found = {}
    for role, names in _NAMES.items():
        matches = [at for name in names for at, heading in enumerate(headings) if heading == name]
        if len(matches) > 1 and len(names) == 1:
            raise StreamfitError(f"the frame has more than one {role} column")
        if matches:
            found[role] = matches[0]
    return found


def _is_idle(table: FrameTable, layout: Layout, role: str) -> bool:
    """Whether a column guessed to be the symbol or time is only the user's own, and to be ignored.

    A vague heading such as `code` counts only if the column tells apart rows of the same date.
    """
    if role not in layout.places:
        return False
    at, dates = layout.places[role], table.columns[layout.places["date"]]
    heading = read_heading(table.names[at])
    column = table.columns[at]
    if not all(isinstance(cell, Hashable) for cell in cells(column.drop_nulls().head(_SAMPLE))):
        return True
    plain = heading and not heading.rank and not heading.qualifier
    if role == "symbol" and (plain or column.n_unique() == 1):
        return False
    if 4 * dates.n_unique() < 3 * len(dates):
        return False
    repeated = np.flatnonzero(dates.is_duplicated().to_numpy())
    days = texts(dates[repeated])
    return len(set(zip(days, texts(column[repeated]), strict=True))) == len(set(days))


def _sample(table: FrameTable, at: int) -> list[str]:
    column = table.columns[at]
    return texts(column.gather_every(len(column) // _SAMPLE + 1))


def _is_text(table: FrameTable, at: int) -> bool:
    return all(isinstance(cell, str) for cell in table.columns[at].drop_nulls().head(_SAMPLE))
