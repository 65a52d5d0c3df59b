"""Checking the customary order of prices, which is assumed for a table with no header."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC
from itertools import pairwise, permutations
from math import isfinite
from statistics import median

from streamfit.errors import BadTick, StreamfitError
from streamfit.ingest.files.bars.builder import RowColumns
from streamfit.ingest.files.bars.plausibility import FEW
from streamfit.ingest.files.options import PRICES

ORDER_SAMPLE = 5000
"""How many of the first rows are looked at."""

_Prices = dict[str, float]


def refuse_other_order(rows: RowColumns, places: Mapping[str, int]) -> None:
    """Refuse prices that keep to another order than open, high, low, close, and name that order.

    `places` are the four columns under the roles that custom gives them.
    """
    days = _in_order_of_date(rows)
    if len(days) < FEW - 1:
        return
    high, low = "high", "low"
    if 3 * sum(not _bound(day, high, low) for day in days) > len(days):
        found = (pair for pair in permutations(PRICES, 2) if _are_extremes(days, *pair))
        high, low = next(found, (high, low))
    open, close = (role for role in PRICES if role not in (high, low))
    # The open is the price that lies near the day before's close.
    forward = sum(abs(after[open] - before[close]) for before, after in pairwise(days))
    backward = sum(abs(after[close] - before[open]) for before, after in pairwise(days))
    if len(days) >= 2 * FEW and forward > 1.5 * backward:
        open, close = close, open
    meant = {open: "open", high: "high", low: "low", close: "close"}
    if any(assumed != role for assumed, role in meant.items()):
        raise StreamfitError(
            "there is no header, and the prices seem to run "
            f"{', '.join(meant[assumed] for assumed in PRICES)}; if so, give --columns "
            + ",".join(f"{meant[assumed]}={places[assumed] + 1}" for assumed in PRICES)
        )


def _in_order_of_date(rows: RowColumns) -> list[_Prices]:
    """The prices of the commonest symbol in the first rows, oldest first."""
    symbols = rows.symbols[:ORDER_SAMPLE]
    counts = Counter(filter(None, symbols))
    symbol = max(counts, key=counts.__getitem__, default="")
    dated = []
    for at in (at for at, name in enumerate(symbols) if name == symbol):
        prices = {role: rows.numbers[role][at] for role in PRICES}
        with suppress(BadTick):
            day, moment = rows.dates.read(
                rows.stamps[at], rows.clocks[at] if rows.clocks else "", UTC
            )
            if all(price and isfinite(price) for price in prices.values()):
                dated.append(((day, moment.micros if moment else 0), prices))
    return [prices for _, prices in sorted(dated, key=lambda each: each[0])]


def _bound(day: _Prices, high: str, low: str) -> bool:
    """Whether the prices named `high` and `low` are the day's greatest and least."""
    return day[high] == max(day.values()) and day[low] == min(day.values())


def _are_extremes(days: list[_Prices], high: str, low: str) -> bool:
    """Whether two columns are the true high and low.

    They must bound the others and lie near them: an adjusted close is always the least too, but far
    below.
    """
    if sum(_bound(day, high, low) for day in days) < 0.98 * len(days):
        return False
    ranked = [sorted(day.values()) for day in days]
    below = median((b - a) - (d - b) for a, b, _, d in ranked)
    above = median((d - c) - (c - a) for a, _, c, d in ranked)
    return below <= 0 and above <= 0
