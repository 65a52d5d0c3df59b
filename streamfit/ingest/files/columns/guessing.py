"""Guessing the columns of dates, times, symbols and splits, from their headings and cells."""

import re
from collections.abc import Iterator

from streamfit.errors import StreamfitError
from streamfit.ingest.files.advice import HEAD_THE_COLUMNS, Advice
from streamfit.ingest.files.columns.header_row import Header
from streamfit.ingest.files.columns.prices import Block, Chosen, named_blocks, placed_block
from streamfit.ingest.files.columns.roles import mentions_splits, read_heading
from streamfit.ingest.files.columns.sample import Sample
from streamfit.ingest.files.columns.ticker_headings import read_headings
from streamfit.ingest.files.options import PRICES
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
_MEANT_AS_DATE = re.compile(r"(?=.*\d).{5}")
"""A cell with a digit, unlike a weekday's name, that is too long for a day's or row's number."""


def guess_by_name(
    header: Header, sample: Sample, chosen: Chosen
) -> tuple[dict[str, int], list[Block]]:
    """A `Layout`'s places and sets of prices, by the headings. The user's `chosen` ones stand."""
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
            f"no column of dates among {header.listed()}",
            "name or number it, as in --columns date=1, or check --separator",
            HEAD_THE_COLUMNS,
        )
    )


def unread_dates(names: list[str], sample: Sample, used: int) -> Iterator[str]:
    """A warning for each unreadable column that is headed as dates better than the one `used`."""
    claims = {
        at: (bool(heading.qualifier), heading.role, heading.rank, at)
        for at, heading in enumerate(map(read_heading, names))
        if heading and heading.role in ("date", "time")
    }
    for at, claim in claims.items():
        qualified, role, rank, _ = claim
        surely_dates = not qualified or (role == "date" and not rank)
        better = claim < claims[used] if used in claims else surely_dates
        if not better or not (example := _unreadable_date(sample, at)):
            continue
        cause = (
            f"the dates were taken from column {used + 1}, since those under "
            f"{quoted(names[at])}, such as {quoted(example)}, cannot be read"
        )
        if example.startswith("#"):
            yield f"{cause}; to use those, export the table again with no spreadsheet errors"
        else:
            yield Advice.of(
                cause,
                f"to use those, give --columns date={at + 1} and their --date-format",
                "to use those, convert them to dates first",
            )


def _unreadable_date(sample: Sample, at: int) -> str | None:
    """One of a column's cells, if most were meant as dates and are neither dates nor times."""
    cells = sample.cells(at)
    if not cells:
        # A spreadsheet's errors, such as ######## and #VALUE!, count as empty cells.
        written = (row[at] for row in sample.rows if at < len(row))
        return next((cell for cell in written if cell.startswith("#")), None)
    readable = sample.mostly(at, lambda cell: looks_like_date(cell) or _is_clock(cell))
    return cells[0] if sample.mostly(at, _MEANT_AS_DATE.match) and not readable else None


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


def guess_by_place(
    sample: Sample, chosen: Chosen, first: list[str]
) -> tuple[dict[str, int], list[Block]]:
    """A `Layout`'s places and prices with no header, by what the columns hold and their order."""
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
