"""Making bars of a frame's plain rows all at once, which is ten times quicker than one by one.

A plain row is the only one of its day, has positive prices that are in order, and has no split.
No rule of `BarBuilder` would change it or warn of it, so it can do without them.
"""

from contextlib import suppress
from datetime import date
from functools import cached_property, partial
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfit.engine.bar import Bar
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.tick import MAX_EXPONENT, new_tuple
from streamfit.errors import BadTick
from streamfit.ingest.files.bars.history import History
from streamfit.ingest.files.options import SPLITS
from streamfit.ingest.frames.typed_cells import FrameDates

Positions = NDArray[np.intp]
Mask = NDArray[np.bool_]
Numbers = dict[str, NDArray[np.float64]]
"""By role, such as high or split, with NaN for an empty cell."""

_LARGEST = 10.0 ** (MAX_EXPONENT - 1)


def declares(ratios: NDArray[np.float64] | None) -> Any:
    """Which rows declare a split. Vendors write 0 or 1 for none."""
    return False if ratios is None else ~np.isnan(ratios) & (ratios != 0) & (ratios != 1)


class PlainRows:
    """Finds and converts the plain rows of any symbol in a frame with these `dates`."""

    def __init__(self, dates: FrameDates, days: TradingDays) -> None:
        self._dates = dates
        self._days = days

    def among(self, positions: Positions, numbers: Numbers, wanted: Mask) -> Mask:
        """Which of one symbol's rows are plain. None is if a day repeats, or a calendar cuts."""
        if self._days.cuts:
            return np.zeros_like(wanted)
        ordinals = self._stamps[0][self._dates.codes[positions]]
        dated = np.sort(ordinals[wanted & (ordinals > 0)])
        high, low = numbers["high"], numbers["low"]
        if (dated[1:] == dated[:-1]).any() or (wanted & np.isnan(high) & np.isnan(low)).any():
            return np.zeros_like(wanted)
        plain: Mask = (ordinals > 0) & (ordinals <= date.today().toordinal())
        plain &= (low > 1 / _LARGEST) & (low <= high) & (high < _LARGEST)
        for role, values in numbers.items():
            if role in SPLITS:
                plain &= ~declares(values)
            else:
                plain &= ~((values < low) | (values > high))
        return plain

    def put(self, history: History, positions: Positions, numbers: Numbers) -> None:
        """Add plain rows to a symbol's history."""
        if not len(positions):
            return
        codes = self._dates.codes[positions]
        days, moments = (column[codes].tolist() for column in self._stamps[1:])
        prices = (_or_none(numbers.get(role)) for role in ("high", "low", "open", "close"))
        fields = zip(days, *prices, repeat(None), moments, moments, repeat(0), strict=False)
        history.by_day.update(zip(days, map(partial(new_tuple, Bar), fields), strict=True))
        if moments[0] is not None:
            history.stamps = self._dates.kind(codes[0], "")

    def in_order(self, positions: Positions) -> Positions:
        """Rows of different days, oldest first."""
        return positions[self._stamps[0][self._dates.codes[positions]].argsort()]

    @cached_property
    def _stamps(self) -> tuple[NDArray[np.int32], NDArray[Any], NDArray[Any]]:
        """For each distinct stamp: its day's ordinal, or 0 if unreadable; its day; its moment."""
        size = len(self._dates)
        ordinals, days, moments = np.zeros(size, np.int32), *np.full((2, size), None)
        for code in range(size):
            with suppress(BadTick):
                day, moment = self._dates.read(code, "", self._days.zone)
                ordinals[code], days[code] = day.toordinal(), day
                moments[code] = moment.micros if moment else None
        return ordinals, days, moments


def _or_none(prices: NDArray[np.float64] | None) -> Any:
    if prices is None:
        return repeat(None)
    missing = np.isnan(prices)
    return (np.where(missing, None, prices) if missing.any() else prices).tolist()  # type: ignore[call-overload]
