"""The live table's columns: how each is filled and sorted, and which fit a terminal."""

from collections.abc import Callable, Mapping, Sequence
from math import floor, log10
from typing import NamedTuple

from rich.cells import cell_len

from streamfit.engine.result import Result

_LEAST_SYMBOL, _LEAST_NOTES = 10, 12
_WIDE = 100


class Figure(NamedTuple):
    """A column of figures."""

    field: str
    """The result's field that it shows, or is sorted by."""
    style: str | Callable[[Result], str]
    """The field's format, or a function that writes the cell."""
    on_price: str | None = None
    """The format on the price scale, if the figure has a unit."""

    def text(self, result: Result) -> str:
        value = result[self.field]
        if value is None:
            return "-"
        if callable(self.style):
            return self.style(result)
        return format(value, (result.scale == "price" and self.on_price) or self.style)


def _digits(price: float, significant: int) -> str:
    """A price with at least that many digits, and no exponent unless it is tiny or huge."""
    if not 1e-4 <= abs(price) < 1e9:
        return f"{price:.{significant - 1}g}"
    return f"{price:.{max(significant - 1 - floor(log10(abs(price))), 0)}f}"


def _expected(result: Result) -> str:
    return "..".join(_digits(result[end], 4) for end in ("expected_low", "expected_high"))


FIGURES = {
    "date": Figure("date", ""),
    "window": Figure("window", "d"),
    "price": Figure("price", lambda result: _digits(result["price"], 5)),
    "move": Figure("price_change", "+.1%", "+.3g"),
    "expected": Figure("expected_low", _expected),
    "vol": Figure("vol", ".1%", ".4g"),
    "rank": Figure("vol_rank", ".0%"),
    "forecast": Figure("forecast_21", ".1%", ".4g"),
    "surprise": Figure("surprise", ".1f"),
    "trend": Figure("path_nu", "+.3%", "+.3g"),
    "nu": Figure("nu", "+.3%", "+.3g"),
    "sigma": Figure("sigma", ".3%", ".3g"),
    "path_sigma": Figure("path_sigma", ".3%", ".3g"),
}
SORTS = ("symbol", *FIGURES)

_FURTHER = ("path_sigma", "date", "trend", "rank", "forecast", "surprise")
_OF_PRICE = ("expected", "price", "move")
"""Columns give way in this order on a narrow terminal. The paper's nu and sigma outlast them."""


class Order(NamedTuple):
    """The order of the rows: symbols rise, and figures fall, unless it is reversed."""

    by: str | None = None
    """A column. With none it is the symbol, but a screen that lacks room puts alerts first."""
    reverse: bool = False

    def sorted(self, results: Sequence[Result]) -> list[Result]:
        """Price units cannot be ranked among percentages, so they follow; blanks come last."""
        named = sorted(results, key=lambda result: (result.symbol or "", result.window))
        if self.by is None or self.by == "symbol":
            return named[::-1] if self.reverse else named
        field, _, has_unit = FIGURES[self.by]
        known = [result for result in named if result[field] is not None]
        known.sort(key=lambda result: result[field], reverse=not self.reverse)
        known.sort(key=lambda result: bool(has_unit) and result.scale == "price")
        return known + [result for result in named if result[field] is None]


def gap(room: int) -> int:
    """The spaces between columns, on a terminal of this width."""
    return 2 if room >= _WIDE else 1


def widths(
    cells: Mapping[str, Sequence[str]], room: int, kept: str | None, further: bool
) -> dict[str, int]:
    """The width of each column that fits. A figure is whole or absent; only words are cut.

    The column `kept` never gives way. With `further`, the price's columns are the first to do so.
    """
    fitting = {name: max(map(cell_len, [name, *texts])) for name, texts in cells.items()}
    symbol, notes = fitting["symbol"], fitting["notes"]
    # The notes' room does not follow their text, or columns would come and go with each alert.
    fitting |= {"symbol": min(symbol, max(_LEAST_SYMBOL, room // 4)), "notes": _LEAST_NOTES}

    def spare() -> int:
        return room - sum(fitting.values()) - gap(room) * (len(fitting) - 1)

    needless = ["window"] if len(set(cells["window"])) == 1 else []
    # An older daemon sends no prices, and their room is better spent.
    blank = [name for name in _OF_PRICE if set(cells[name]) == {"-"}]
    groups = _OF_PRICE + _FURTHER if further else _FURTHER + _OF_PRICE
    for name in (*needless, *blank, *groups, "nu", "sigma", "notes", "window"):
        if spare() < 0 and name != kept and name in fitting:
            del fitting[name]
    for name, wanted in (("symbol", symbol), ("notes", notes)):
        if name in fitting:
            fitting[name] = max(min(wanted, fitting[name] + spare()), 1)
    return fitting
