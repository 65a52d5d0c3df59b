"""A table's layout: which column holds what, and how many cells a row should have."""

import re
from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo

from streamfit.errors import StreamfitError
from streamfit.ingest.files.advice import HEAD_THE_COLUMNS, Advice
from streamfit.ingest.files.columns.guessing import guess_by_name, guess_by_place, unread_dates
from streamfit.ingest.files.columns.header_row import Header, find_header, same_name
from streamfit.ingest.files.columns.prices import Block, prefer_prices_in_range
from streamfit.ingest.files.columns.roles import read_heading
from streamfit.ingest.files.columns.sample import Sample
from streamfit.ingest.files.columns.ticker_headings import read_headings
from streamfit.ingest.files.options import PRICES
from streamfit.ingest.files.report import NoRows
from streamfit.ingest.files.values.date_formats import looks_like_date
from streamfit.ingest.files.values.zones import stated_zone
from streamfit.phrases import quoted

_COPY_NUMBER = re.compile(r"[._ ]*\d+\s*$")


@dataclass(frozen=True)
class Layout:
    """Which column plays each role, such as date or high. A place is a position, from 0."""

    header: Header
    places: dict[str, int]
    """The date's column and, where the file has them, the time's, symbol's and split's."""
    blocks: list[Block]
    """The sets of prices: one, or one for each symbol if they stand side by side."""
    fewest_cells: int
    most_cells: int
    """With `fewest_cells`, the bounds on a row's length. Beyond them its cells may have shifted."""
    neighbours: list[str]
    """A sample of the cells that are not used. They can show the file's decimal mark."""
    twins: dict[int, str]
    """By place, the role of each rival column, such as a second `Date`. Their cells must agree."""
    doubts: list[str]
    """Warnings about columns that were passed over for others."""
    customary: dict[str, int] = field(default_factory=dict)
    """With no header, the places assumed for open, high, low and close, which need a check."""

    def used(self) -> set[int]:
        return {*self.places.values()}.union(*(block.places.values() for block in self.blocks))

    def zone(self) -> tzinfo | None:
        """The zone that the heading of the dates or of the times states."""
        used = [at for role, at in self.places.items() if role in ("date", "time")]
        return stated_zone(*(name for at, name in enumerate(self.header.names) if at in used))

    def describe(self) -> str:
        """The columns in use, as in "date=1 'Datum', high=3 'Hoch'"."""
        names = self.header.names
        return ", ".join(
            f"{role}={at + 1}" + (f" {quoted(names[at].strip())}" if at < len(names) else "")
            for role, at in (self.places | self.blocks[0].places).items()
        )


def find_layout(
    rows: list[list[str]], columns: Mapping[str, str | None], separator: str | None
) -> Layout:
    """The layout of a file, from its first rows that are not blank and the user's `--columns`."""
    header = find_header(rows, [name for name in columns.values() if name and not name.isdigit()])
    if header.end == len(rows):
        raise NoRows(f"there are no rows of data below {quoted(' '.join(rows[-1]))}")
    sample = Sample(rows[header.end :])
    if not header.symbols and _lacks_first_name(header, sample):
        header = header._replace(names=["", *header.names])
    layout = layout_under(header, rows[header.end :], columns)
    if _lacks_last_names(layout, sample, separator):
        return replace(layout, most_cells=sample.filled)
    if not header.names and not any(columns.get(role) for role in PRICES):
        others = {role: name for role, name in columns.items() if role not in PRICES}
        places = layout_under(header, rows[header.end :], others).blocks[0].places
        return replace(layout, customary=places if len(places) == len(PRICES) else {})
    return layout


def layout_under(
    header: Header, rows: list[list[str]], columns: Mapping[str, str | None]
) -> Layout:
    """The layout of a table whose header is known, from the first `rows` below it."""
    sample = Sample(rows)
    width = max(len(header.names), sample.width)
    chosen = {
        role: None if name is None else column_named(name, header, width)
        for role, name in columns.items()
    }
    if header.names:
        places, blocks = guess_by_name(header, sample, chosen)
    else:
        places, blocks = guess_by_place(sample, chosen, rows[0])
    if not blocks or not {"high", "low"} <= blocks[0].places.keys():
        raise StreamfitError(
            Advice.of(
                f"no columns for the high and the low among {header.listed()}",
                "name or number them, as in --columns high=3,low=4",
                HEAD_THE_COLUMNS,
            )
        )
    if len(blocks) > 1 and "symbol" in places:
        raise StreamfitError(
            Advice.of(
                f"the header has {len(blocks)} sets of prices, and a column of symbols as well",
                "choose one set with --columns high=NAME,low=NAME",
                HEAD_THE_COLUMNS,
            )
        )
    doubts = [] if "date" in chosen else [*unread_dates(header.names, sample, places["date"])]
    for block in blocks:
        doubts += prefer_prices_in_range(block, header.names, sample.rows, chosen)
    used = {*places.values(), *(at for block in blocks for at in block.places.values())}
    neighbours = [cell for at in range(width) if at not in used for cell in sample.cells(at)]
    most = len(header.names) or sample.width
    # A column that the user chose needs no check, unless it must serve several sets of prices.
    unsettled = {role: at for role, at in places.items() if role not in chosen or len(blocks) > 1}
    twins = _twins(header.names, sample, unsettled) if header.names else {}
    return Layout(header, places, blocks, min(sample.filled, most), most, neighbours, twins, doubts)


def _twins(names: list[str], sample: Sample, places: dict[str, int]) -> dict[int, str]:
    """By place, the role of each rival to a column in use, as `Date.1` of a second table is."""
    roles = [heading.role if heading else None for heading in map(read_heading, names)]
    highs = [at for at, it in enumerate(read_headings(names)) if it and it.role == "high"]
    stems = [_COPY_NUMBER.sub("", name) for name in names]

    def ties(role: str, used: int, at: int) -> bool:
        alike = same_name(stems[at], stems[used])
        if role != "date":
            return alike and roles[at] == role
        before = [bisect(highs, place) for place in (used, at)]
        own_prices = before[0] != before[1] and max(before) < len(highs)
        alike = alike or (own_prices and roles[at] == roles[used] == "date")
        return alike and sample.mostly(at, looks_like_date)

    return {
        at: role
        for role, used in places.items()
        for at in range(len(names))
        if used < len(names) and at not in places.values() and ties(role, used, at)
    }


def _lacks_first_name(header: Header, sample: Sample) -> bool:
    """Whether the header is one short because R wrote no heading above the row names."""
    first = read_heading(header.names[0]) if header.names else None
    return (
        first is not None
        and first.role in PRICES
        and sample.filled == len(header.names) + 1
        and sample.mostly(0, looks_like_date)
    )


def _lacks_last_names(layout: Layout, sample: Sample, separator: str | None) -> bool:
    """Whether rows that are longer than the header still have their prices in place.

    A comma or a space may have cut a number in two, which leaves a price with no decimal point.
    An open or a close would show any other shift.
    """
    names, date = layout.header.names, layout.places["date"]
    heading = read_heading(names[date]) if date < len(names) else None
    prices = layout.blocks[0].places.values()
    return (
        sample.filled > layout.most_cells
        and (separator not in (",", " ") or all(sample.mostly(at, _has_point) for at in prices))
        and heading is not None
        and heading.role in ("date", "time")
        and len(prices) > 2
    )


def _has_point(cell: str) -> bool:
    return "." in cell


def column_named(name: str, header: Header, width: int, flag: str = "--columns") -> int:
    """The place of the column that a user means by a heading or a number."""
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= width:
        return int(name) - 1
    found = [at for at, cell in enumerate(header.names) if cell.strip() == name]
    found = found or [at for at, cell in enumerate(header.names) if same_name(cell, name)]
    if len(found) != 1:
        raise StreamfitError(
            f"{quoted(name)} names {len(found) or 'none'} of {header.listed()}; "
            f"give {flag} one heading, or a number from 1 to {width}"
        )
    return found[0]
