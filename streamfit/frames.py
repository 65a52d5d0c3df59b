"""`fit`: a pandas frame in, a frame of results out. pandas is imported only when it is called."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from streamfit.engine.result import Result
from streamfit.engine.tick import ScaleName
from streamfit.engine.times import read_moment, time_zone
from streamfit.errors import BadTick
from streamfit.rolling import RollingFit

if TYPE_CHECKING:
    import pandas as pd

_NAMES = {
    "date": ("date", "datetime", "timestamp", "time"),
    "symbol": ("symbol", "ticker"),
    **{role: (role,) for role in ("high", "low", "open", "close", "split")},
}
_TYPES = {
    **dict.fromkeys(Result.model_fields, "float64"),
    **dict.fromkeys(["schema", "window", "n", "steps"], "Int64"),
    **dict.fromkeys(["symbol", "scale"], "object"),
    **dict.fromkeys(["date", "suspect"], "datetime64[s]"),
    **dict.fromkeys(["ready", "degenerate"], "boolean"),
}


def fit(
    frame: pd.DataFrame,
    window: int = 60,
    *,
    scale: ScaleName = "log",
    periods_per_year: float = 252,
    timezone: str = "UTC",
) -> pd.DataFrame:
    """The result after each row, under the frame's own index.

    The frame needs High and Low columns, in any case, and dates in its index or a Date column.
    Open, Close, Split and Symbol are used if there. A yfinance download of several tickers gives
    columns of (field, ticker).

    A symbol's first row has no result, and nor has a row without prices. Other unusable rows are
    skipped with a warning.
    """
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"fit takes a pandas DataFrame, not {type(frame).__name__}")
    options: dict[str, Any] = {
        "window": window,
        "scale": scale,
        "periods_per_year": periods_per_year,
        "timezone": timezone,
    }
    RollingFit(**options)  # checks them, even if there are no rows
    if not isinstance(frame.columns, pd.MultiIndex):
        return _fit_rows(frame, None, options)
    by_ticker = {
        ticker: _fit_rows(bars, str(ticker), options) for ticker, bars in _tickers(frame).items()
    }
    if len(by_ticker) == 1:
        return next(iter(by_ticker.values()))
    wide: pd.DataFrame = pd.concat(by_ticker, axis=1, names=["Ticker", "Field"]).swaplevel(axis=1)
    return wide.reindex(columns=list(_TYPES), level=0)


def _tickers(frame: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    """Split two levels of columns, in either order. LOW is a ticker too, so seek both names."""
    levels = [{_plain(name) for name in level} for level in zip(*frame.columns, strict=True)]
    fields = [number for number, names in enumerate(levels) if {"high", "low"} <= names]
    if len(levels) != 2 or not fields:
        raise ValueError("the frame's columns need one level of tickers and one with High and Low")
    level = 1 - fields[0]
    tickers = list(frame.columns.get_level_values(level).unique())
    # reset_index() leaves the dates in a column that has no ticker.
    shared = [name for name in frame.columns if "" in name]
    parts = {}
    for ticker in tickers:
        own = [name for name in frame.columns if name[level] == ticker and name not in shared]
        if own:
            names = [name[1 - level] for name in own] + ["".join(map(str, name)) for name in shared]
            parts[ticker] = frame.loc[:, own + shared].set_axis(names, axis=1)
    return parts


def _fit_rows(frame: pd.DataFrame, symbol: str | None, options: dict[str, Any]) -> pd.DataFrame:
    import pandas as pd

    columns = _columns(frame)
    symbols = columns.pop("symbol", [symbol] * len(frame))
    zone = time_zone(options["timezone"])
    skipped: list[tuple[int, BadTick]] = []
    timed = []
    for row, when in enumerate(columns["date"]):
        if columns["high"][row] is not None or columns["low"][row] is not None:
            try:
                day, moment = read_moment(when, zone)
                timed.append((day, moment.micros if moment else 0, row))
            except BadTick as refusal:
                skipped.append((row, refusal))

    fits: dict[Any, RollingFit] = {}
    results: list[dict[str, Any]] = [{}] * len(frame)
    used = 0
    for _, _, row in sorted(timed):
        name = symbols[row]
        if name not in fits:
            fits[name] = RollingFit(**options, symbol=None if name is None else str(name))
        try:
            result = fits[name].update(**{role: cells[row] for role, cells in columns.items()})
        except BadTick as refusal:
            skipped.append((row, refusal))
        else:
            results[row] = {} if result is None else result.__dict__
            used += 1
    if skipped:
        row, cause = min(skipped, key=lambda each: each[0])
        reason = str(cause).replace("--scale price", 'scale="price"')
        message = (
            f"{len(skipped)} of {len(frame)} rows are unusable; at {frame.index[row]}, {reason}"
        )
        if len(skipped) > used:
            raise ValueError(message)
        warnings.warn(message, stacklevel=3)
    return pd.DataFrame(results, columns=list(_TYPES)).astype(_TYPES).set_axis(frame.index)


def _columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """The cells by role, from the columns or the index, with None for those that are empty."""
    import pandas as pd

    sources: list[tuple[str, Any]] = [
        *(
            (_plain(name), frame.index.get_level_values(n))
            for n, name in enumerate(frame.index.names)
        ),
        *((_plain(name), cells) for name, cells in frame.items()),
    ]
    found = {}
    for role, names in _NAMES.items():
        matches = [cells for name in names for heading, cells in sources if heading == name]
        if len(matches) > 1 and len(names) == 1:
            raise ValueError(f"the frame has more than one {role} column")
        if matches:
            found[role] = matches[0]
    if "high" not in found or "low" not in found:
        raise ValueError(f"the frame needs High and Low columns, but has {list(frame.columns)}")
    if "date" not in found:
        if isinstance(frame.index, pd.RangeIndex | pd.MultiIndex):
            raise ValueError("the frame needs dates, as its index or in a Date column")
        found["date"] = frame.index
    cells = {
        role: [None if pd.isna(cell) else cell for cell in column] for role, column in found.items()
    }
    if "split" in cells:
        cells["split"] = [split or None for split in cells["split"]]
    return cells


def _plain(name: object) -> str:
    return str(name).strip().lower()
