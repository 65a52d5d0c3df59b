"""Turns a query and its bars into the body of a response. This runs in the history process."""

import csv
import io
from collections.abc import Iterator
from typing import Any

from pydantic_core import to_json

from streamfit.engine.bar import Bar
from streamfit.engine.result import Result
from streamfit.engine.series.splits import Splits, in_newest_unit
from streamfit.formula_escaping import as_text
from streamfit.web.history.cone import spread
from streamfit.web.history.daily_estimates import Day, Estimates, fitted
from streamfit.web.history.query import Query

_PRICES = ("open", "high", "low", "close")
_SENT = (*_PRICES, "split")
_FITTED = [field for field in Result.model_fields if field not in ("schema", "symbol", "date")]
_VOL = ("vol", "ready")
_DRAWN = (
    *_VOL,
    *("n", "nu", "nu_low", "nu_high", "sigma", "path_nu", "path_sigma"),
    *("forecast_1", "forecast_5", "forecast_21", "forecast_low", "forecast_high", "surprise"),
    *("expected_low", "expected_high", "suspect", "flaw", "flaw_date"),
)


def answer(query: Query, bars: list[Bar], memory: Estimates) -> bytes:
    match query.kind:
        case "spark":
            vols = [day[0][0] if day else None for day in memory.shown(query, bars, _VOL)]
            return to_json({"date": bars[-1].day if bars else None, "vol": vols})
        case "chart":
            return _chart(query, bars, memory)
        case "cone":
            return _cone(query, bars, memory)
        case "json":
            return b"[%b]\n" % b",\n".join(map(to_json, _rows(query, bars)))
        case "csv":
            return _table(query, bars)


def _chart(query: Query, bars: list[Bar], memory: Estimates) -> bytes:
    assert query.window is not None
    days, windows = memory.shown(query, bars, _DRAWN), query.spec.windows
    as_sent = bars[len(bars) - len(days) :]
    shown = in_newest_unit(as_sent)
    one = query._replace(spec=query.spec._replace(windows=(query.window,)))
    path = fitted(one, bars[-query.window - 1 :]).prices()[-len(days) :]
    columns: dict[str, Any] = {
        "window": query.window,
        "scale": query.spec.scale,
        "date": [bar.day for bar in shown],
        "path": [None] * (len(days) - len(path)) + path,
    }
    columns |= {name: [getattr(bar, name) for bar in shown] for name in _PRICES}
    chosen = windows.index(query.window)
    for place, name in enumerate(_DRAWN):
        columns[name] = [day[chosen][place] if day else None for day in days]
    for place, window in enumerate(windows):
        columns[f"vol({window})"] = _full_vols(days, place)
    # Each day's expected range is in that day's unit, as its bar is.
    splits, lows, highs = Splits(as_sent), columns["expected_low"], columns["expected_high"]
    for index, bar in enumerate(as_sent):
        if lows[index] is not None:
            expected = splits.adjusted(Bar(bar.day, highs[index], lows[index]))
            lows[index], highs[index] = expected.low, expected.high
    return to_json(columns)


def _cone(query: Query, bars: list[Bar], memory: Estimates) -> bytes:
    # On the price scale, days on either side of a split must be compared in one unit.
    days = memory.shown(query, in_newest_unit(bars), _VOL)
    spreads = [
        spread(window, [vol for vol in _full_vols(days, place) if vol is not None])
        for place, window in enumerate(query.spec.windows)
    ]
    since = bars[-len(days)].day if days else None
    return to_json({"scale": query.spec.scale, "since": since, "spreads": [*filter(None, spreads)]})


def _full_vols(days: list[Day], place: int) -> list[float | None]:
    """One window's `vol` on the days when it was full."""
    return [day[place][0] if day and day[place][1] else None for day in days]


def _rows(query: Query, bars: list[Bar]) -> Iterator[dict[str, Any]]:
    """For each day and window: the bar as it was sent, and the result that ends at it."""
    first = len(bars) - query.shown(bars)
    series = fitted(query, bars[:first])
    for bar in bars[first:]:
        series.put(bar)
        sent = {"symbol": query.symbol, "date": bar.day} | {n: getattr(bar, n) for n in _SENT}
        results = series.results()
        for result in results:
            yield sent | {field: result[field] for field in _FITTED}
        if not results:
            for window in query.spec.windows:
                yield sent | dict.fromkeys(_FITTED) | {"window": window}


def _table(query: Query, bars: list[Bar]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["symbol", "date", *_SENT, *_FITTED])
    symbol = as_text(query.symbol)
    for row in _rows(query, bars):
        writer.writerow(map(_cell, (row | {"symbol": symbol}).values()))
    # Without a byte order mark, Excel reads the file in the machine's legacy encoding.
    return text.getvalue().encode("utf-8" if symbol.isascii() else "utf-8-sig")


def _cell(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else value
