"""Choosing the columns of prices: by their headings or, with none, by their places."""

from collections.abc import Iterator
from typing import NamedTuple

from streamfit.errors import StreamfitError
from streamfit.ingest.files.advice import HEAD_THE_COLUMNS, Advice
from streamfit.ingest.files.columns.header_row import Header
from streamfit.ingest.files.columns.roles import Heading, is_adjusted, ticker_in
from streamfit.ingest.files.columns.ticker_headings import read_headings
from streamfit.ingest.files.options import DECIMAL_MARKS, PRICES
from streamfit.ingest.files.values.numbers import read_number
from streamfit.phrases import quoted

Chosen = dict[str, int | None]
"""By role, the column that the user named, or None for a role to do without."""

_Claims = dict[str, list[tuple[int, int]]]
"""By role, the rank and place of each column that claims it."""


class Block(NamedTuple):
    """One symbol's prices in a wide table, or all the prices of any other."""

    symbol: str | None
    places: dict[str, int]
    claims: _Claims | None = None
    """Every column whose heading claims a price, the chosen ones included."""


def named_blocks(header: Header, chosen: Chosen, taken: set[int]) -> list[Block]:
    """Return a block for each symbol that the header names, or else just one."""
    families: dict[tuple[str | None, tuple[str, ...]], _Claims] = {}
    home = None
    for at, known in enumerate(read_headings(header.names)):
        heading = known or Heading("", 0, (header.names[at],))
        symbol = header.symbols[at] if header.symbols else heading.symbol
        if at == chosen.get("high"):
            home = (symbol or None, heading.qualifier if heading.role else ())
        if heading.role in PRICES and at not in taken:
            claims = families.setdefault((symbol or None, heading.qualifier), {})
            claims.setdefault(heading.role, []).append((heading.rank, at))
    if home is not None:
        claims = families.get(home, {})
        return [Block(home[0], _settled(claims, header, chosen), claims)]
    needed = {"high", "low"} - chosen.keys()
    whole = [key for key, claims in families.items() if needed <= claims.keys()]
    keys = [key for key in whole if not key[1]]
    keys = keys or [key for key in whole if not is_adjusted(key[1])] or whole
    blocks = [Block(key[0], _settled(families[key], header, chosen), families[key]) for key in keys]
    if len(blocks) < 2:
        return blocks
    highs = [header.names[block.places["high"]] for block in blocks]
    symbols = [block.symbol or ticker_in(high) for block, high in zip(blocks, highs, strict=True)]
    if None in symbols or len(set(symbols)) < len(blocks):
        raise StreamfitError(
            Advice.of(
                f"both {quoted(highs[0])} and {quoted(highs[1])} could be the high",
                "choose with --columns high=NAME,low=NAME",
                HEAD_THE_COLUMNS,
            )
        )
    return [block._replace(symbol=symbol) for symbol, block in zip(symbols, blocks, strict=True)]


def placed_block(numeric: list[int], chosen: Chosen) -> Block:
    """The prices of a table with no header: high and low, or open, high, low and close."""
    if "high" in chosen and "low" in chosen:
        return Block(None, _with_chosen({}, chosen))
    if len(numeric) == 2:
        return Block(None, _with_chosen(dict(zip(("high", "low"), numeric, strict=True)), chosen))
    if len(numeric) >= len(PRICES):
        return Block(None, _with_chosen(dict(zip(PRICES, numeric, strict=False)), chosen))
    raise StreamfitError(
        "there is no header, and the date is followed neither by high, low nor by open, high, low, "
        "close; number the columns, as in --columns date=1,high=2,low=3"
    )


def lies_outside(row: list[str], places: dict[str, int], at: int) -> bool | None:
    """Whether the cell at `at` lies outside the row's high and low. None if any is no number."""
    cells = [row[it] if it < len(row) else "" for it in (places["low"], at, places["high"])]
    for mark in DECIMAL_MARKS:
        low, price, high = (read_number(cell, mark) for cell in cells)
        if low is not None and price is not None and high is not None:
            return not low <= price <= high
    return None


def prefer_prices_in_range(
    block: Block, names: list[str], rows: list[list[str]], chosen: Chosen
) -> Iterator[str]:
    """Replace an open or close that often lies outside the range by a rival that never does.

    Tehran's exchange has the day before's close under `OPEN`, and the open under `FIRST`. This
    changes `block.places`, and yields a warning for each change.
    """
    places = block.places

    def strays(at: int) -> int:
        return sum(bool(lies_outside(row, places, at)) for row in rows)

    for role, claims in (block.claims or {}).items():
        if role in ("high", "low", *chosen) or role not in places or len(claims) < 2:
            continue
        if strays(places[role]) <= max(1, len(rows) / 5):
            continue
        for _, at in sorted(claims):
            if not strays(at) and any(lies_outside(row, places, at) is False for row in rows):
                yield Advice.of(
                    f"{quoted(names[at])} was taken for the {role}, since "
                    f"{quoted(names[places[role]])} often lies outside the high and low",
                    f"to confirm that, give --columns {role}={at + 1}",
                    "to confirm that, drop the other column",
                )
                places[role] = at
                break


def _settled(claims: _Claims, header: Header, chosen: Chosen) -> dict[str, int]:
    """Give each price its best column, or refuse if two have an equal claim."""
    places = {}
    for role, rivals in claims.items():
        if role in chosen:
            continue
        best = [at for rank, at in rivals if rank == min(rivals)[0]]
        # Feeds with one-letter keys keep the capital for something else.
        best = [at for at in best if header.names[at] == role[0]] or best
        if len(best) > 1:
            raise StreamfitError(
                Advice.of(
                    f"columns {best[0] + 1} and {best[1] + 1} could both be the {role}",
                    f"choose one, as in --columns {role}={best[0] + 1}",
                    HEAD_THE_COLUMNS,
                )
            )
        places[role] = best[0]
    return _with_chosen(places, chosen)


def _with_chosen(places: dict[str, int], chosen: Chosen) -> dict[str, int]:
    merged = {role: at for role, at in places.items() if at not in chosen.values()} | chosen
    return {role: at for role in PRICES if (at := merged.get(role)) is not None}
