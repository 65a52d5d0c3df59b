"""Working out, from the first rows, which column holds what."""

import re
from bisect import bisect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo

from streamfit.errors import StreamfitError
from streamfit.ingest.files.advice import HEAD_THE_COLUMNS, Advice
from streamfit.ingest.files.columns.header_row import Header, find_header, same_name
from streamfit.ingest.files.columns.prices import (
    Block,
    Chosen,
    named_blocks,
    placed_block,
    prefer_prices_in_range,
)
from streamfit.ingest.files.columns.roles import mentions_splits, read_heading
from streamfit.ingest.files.columns.sample import Sample
from streamfit.ingest.files.columns.ticker_headings import read_headings
from streamfit.ingest.files.options import PRICES
from streamfit.ingest.files.report import NoRows, listed
from streamfit.ingest.files.values.date_formats import (
    looks_like_date,
    read_clock,
    read_day,
    split_stamp,
)
from streamfit.ingest.files.values.numbers import is_number
from streamfit.ingest.files.values.zones import stated_zone
from streamfit.phrases import quoted

_INDEX_NAMES = ("", "index", "unnamed: 0")
_EXPORT_WITH_MENDS = {"symbol", "date", *PRICES, "split", "mend"}
"""The headings of `streamfit export`. In any other table, a column `mend` is its owner's."""
_COPY_NUMBER = re.compile(r"[._ ]*\d+\s*$")
_MEANT_AS_DATE = re.compile(r"(?=.*\d).{5}")
"""Longer than a day of the month or a row's number, and no weekday's name."""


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
        places, blocks = _by_name(header, sample, chosen)
    else:
        places, blocks = _by_place(sample, chosen, rows[0])
    if not blocks or not {"high", "low"} <= blocks[0].places.keys():
        raise StreamfitError(
            Advice.of(
                f"no columns for the high and the low among {_listed(header.names)}",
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
    doubts = [] if "date" in chosen else [*_unread_dates(header.names, sample, places["date"])]
    for block in blocks:
        doubts += prefer_prices_in_range(block, header.names, sample.rows, chosen)
    used = {*places.values(), *(at for block in blocks for at in block.places.values())}
    neighbours = [cell for at in range(width) if at not in used for cell in sample.cells(at)]
    most = len(header.names) or sample.width
    # A column that the user chose needs no check, unless it must serve several sets of prices.
    unsettled = {role: at for role, at in places.items() if role not in chosen or len(blocks) > 1}
    twins = _twins(header.names, sample, unsettled) if header.names else {}
    return Layout(header, places, blocks, min(sample.filled, most), most, neighbours, twins, doubts)


def _unread_dates(names: list[str], sample: Sample, used: int) -> Iterator[str]:
    """A warning for each unreadable column that is headed as dates better than the one `used`."""
    claims = {
        at: (bool(heading.qualifier), heading.role, heading.rank, at)
        for at, heading in enumerate(map(read_heading, names))
        if heading and heading.role in ("date", "time")
    }
    for at, claim in claims.items():
        better = claim < claims[used] if used in claims else not claim[0]
        if (
            better
            and sample.mostly(at, _MEANT_AS_DATE.match)
            and not sample.mostly(at, lambda cell: looks_like_date(cell) or _is_clock(cell))
        ):
            yield (
                Advice.of(
                    f"the dates were taken from column {used + 1}, since those under "
                    f"{quoted(names[at])}, such as {quoted(sample.cells(at)[0])}, cannot be read",
                    f"to use those, give --columns date={at + 1} and their --date-format",
                    "to use those, convert them to dates first",
                )
            )


def _twins(names: list[str], sample: Sample, places: dict[str, int]) -> dict[int, str]:
    """Find rivals to the columns in use: tables side by side repeat `Date`, or have `Date.1`."""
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


def _listed(names: list[str]) -> str:
    return listed(map(str.strip, names), 12) or "the columns"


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
            f"{quoted(name)} names {len(found) or 'none'} of {_listed(header.names)}; "
            f"give {flag} one heading, or a number from 1 to {width}"
        )
    return found[0]


def _by_name(header: Header, sample: Sample, chosen: Chosen) -> tuple[dict[str, int], list[Block]]:
    """Find the columns by their headings."""
    taken = {at for at in chosen.values() if at is not None}

    def claiming(role: str, *, qualified: bool = False) -> list[int]:
        ranked = [
            (bool(heading.qualifier), heading.rank, at)
            for at, heading in enumerate(read_headings(header.names))
            if heading and heading.role == role and at not in taken
        ]
        return [at for loose, _, at in sorted(ranked) if qualified or not loose]

    date = chosen.get("date")
    if date is None:
        plainly = claiming("date")
        plainly += [at for at in claiming("time") if not sample.mostly(at, _is_surely_clock)]
        loosely = claiming("date", qualified=True) + claiming("time", qualified=True)
        date = _date_column(header, sample, plainly, loosely)
    taken.add(date)
    blocks = named_blocks(header, chosen, taken)
    times = [at for at in claiming("time", qualified=True) if sample.mostly(at, _is_clock)]
    symbols = [at for at in claiming("symbol", qualified=True) if _has_symbols(header, sample, at)]
    timed = sample.mostly(date, _has_time_of_day)
    guessed = {
        "date": date,
        "time": None if timed else next(iter(times), None),
        "symbol": next(iter(symbols), None),
    }
    if {*header.names} == _EXPORT_WITH_MENDS:
        guessed["mend"] = header.names.index("mend")
    if len(blocks) == 1 and "split" not in chosen:
        taken |= {*blocks[0].places.values()}
        vendors = (at for at, name in enumerate(header.names) if mentions_splits(name))
        if own := claiming("split"):
            guessed["split"] = own[0]
        else:
            guessed["vendor_split"] = next((at for at in vendors if at not in taken), None)
    return _merged(guessed, chosen), blocks


def _date_column(header: Header, sample: Sample, plainly: list[int], loosely: list[int]) -> int:
    """Choose the dates: among those headed `plainly` or `loosely` as such, else by their look."""
    if dated := [at for at in plainly if sample.mostly(at, looks_like_date)]:
        # Beside a bare day, a finer stamp is what tells intraday rows apart.
        counts = {at: len(set(sample.cells(at))) for at in dated}
        return next(at for at in dated if 2 * counts[at] > max(counts.values()))
    if dated := [at for at in loosely if sample.mostly(at, looks_like_date)]:
        return dated[0]
    dated = [at for at in range(len(header.names)) if sample.mostly(at, looks_like_date)]
    for at in dated:
        # A volume can pass for an epoch, and an expiry for the date of a bar.
        index = header.names[at].strip().lower() in _INDEX_NAMES
        if index or not (plainly or sample.mostly(at, is_number)):
            return at
    # Days such as 20240311 come last, since a serial number can pass for one.
    compact = [at for at in dated if sample.mostly(at, lambda cell: read_day(cell, "ymd"))]
    if compact and not plainly:
        return compact[0]
    # The heading vouches for cells that do not look like dates, such as a spreadsheet's days.
    if headed := plainly + [at for at in loosely if stated_zone(header.names[at])]:
        return headed[0]
    raise StreamfitError(
        Advice.of(
            f"no column of dates among {_listed(header.names)}",
            "name or number it, as in --columns date=1, or check --separator",
            HEAD_THE_COLUMNS,
        )
    )


def _is_clock(cell: str) -> bool:
    return read_clock(cell.zfill(4)) is not None and (":" in cell or len(cell) <= 6)


def _has_time_of_day(stamp: str) -> bool:
    clock = read_clock(split_stamp(stamp)[1])
    return clock is not None and bool(clock.time.hour or clock.time.minute)


def _has_symbols(header: Header, sample: Sample, at: int) -> bool:
    """Whether a column holds symbols. A vague heading such as `Name` counts only above text."""
    heading = read_heading(header.names[at])
    if heading is None or (heading.qualifier and heading.rank):
        return False
    vague = heading.qualifier or heading.rank > 1
    return not vague or sample.mostly(at, lambda cell: not is_number(cell))


def _by_place(
    sample: Sample, chosen: Chosen, first: list[str]
) -> tuple[dict[str, int], list[Block]]:
    """Find the columns of a table with no header, by what they hold and by their order."""
    columns = range(sample.width)
    date = chosen.get("date")
    if date is None:
        date = next((at for at in columns if sample.mostly(at, looks_like_date)), None)
    if date is None or sample.width < 2:
        raise StreamfitError(
            f"found neither a header nor a date with prices in {quoted(' '.join(first))}; "
            "if the file holds bars, say how with --separator, --columns and --date-format"
        )
    time = date + 1 if sample.mostly(date + 1, _is_surely_clock) else None
    free = [at for at in columns if at not in (date, chosen.get("time", time))]
    free = [at for at in free if at != chosen.get("symbol")]
    numeric = [at for at in free if at > date and sample.mostly(at, is_number)]
    words = [
        at
        for at in free
        if (not numeric or at < numeric[0]) and sample.mostly(at, lambda cell: not is_number(cell))
    ]
    guessed = {"date": date, "time": time, "symbol": next(iter(words), None)}
    return _merged(guessed, chosen), [placed_block(numeric, chosen)]


def _is_surely_clock(cell: str) -> bool:
    return _is_clock(cell) and (":" in cell or cell == "000000")


def _merged(guessed: Chosen, chosen: Chosen) -> dict[str, int]:
    """The places of all roles but the prices. The user's choices beat the guesses."""
    return {
        role: at for role, at in (guessed | chosen).items() if at is not None and role not in PRICES
    }
