"""The live table's columns: how each is filled and sorted, and which fit a terminal."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from streamfit.engine.result import Result

GAP = 2
_LEAST_SYMBOL, _LEAST_NOTES = 10, 12


class Figure(NamedTuple):
    field: str
    on_log: str
    on_price: str | None = None
    """The format for the price scale, if the figure has a unit."""

    def text(self, result: Result) -> str:
        value = result[self.field]
        if value is None:
            return "-"
        return format(value, (result.scale == "price" and self.on_price) or self.on_log)


FIGURES = {
    "date": Figure("date", ""),
    "window": Figure("window", "d"),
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
_FIRST_TO_GO = ("path_sigma", "date", "trend", "rank", "nu", "sigma", "surprise", "forecast")


class Order(NamedTuple):
    """Symbols rise, and figures fall, unless it is reversed."""

    by: str = "symbol"
    reverse: bool = False

    def sorted(self, results: Sequence[Result]) -> list[Result]:
        """Price units cannot be ranked among percentages, so they follow; blanks come last."""
        named = sorted(results, key=lambda result: (result.symbol or "", result.window))
        if self.by == "symbol":
            return named[::-1] if self.reverse else named
        field, _, has_unit = FIGURES[self.by]
        known = [result for result in named if result[field] is not None]
        known.sort(key=lambda result: result[field], reverse=not self.reverse)
        known.sort(key=lambda result: bool(has_unit) and result.scale == "price")
        return known + [result for result in named if result[field] is None]


def widths(cells: Mapping[str, Sequence[str]], room: int, kept: str) -> dict[str, int]:
    """Of the columns that fit. A figure is shown whole or not at all; only words are cut."""
    fitting = {name: max(map(cell_len, [name, *texts])) for name, texts in cells.items()}
    symbol, notes = fitting["symbol"], fitting["notes"]
    # The notes' room does not follow their text, or columns would come and go with each alert.
    fitting |= {"symbol": min(symbol, max(_LEAST_SYMBOL, room // 4)), "notes": _LEAST_NOTES}

    def spare() -> int:
        return room - sum(fitting.values()) - GAP * (len(fitting) - 1)

    needless = ["window"] if len(set(cells["window"])) == 1 else []
    for name in (*needless, *_FIRST_TO_GO, "notes", "window"):
        if spare() < 0 and name != kept and name in fitting:
            del fitting[name]
    for name, wanted in (("symbol", symbol), ("notes", notes)):
        if name in fitting:
            fitting[name] = max(min(wanted, fitting[name] + spare()), 1)
    return fitting
