"""The library's `fit`, for data frames. It imports numpy and narwhals only when it is called."""

import warnings
from typing import TypeVar, cast

from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.tick import ScaleName
from streamfit.rolling import checked_spec

Frame = TypeVar("Frame")


def fit(
    frame: Frame,
    window: int = 60,
    *,
    scale: ScaleName = "log",
    periods_per_year: float | None = None,
    timezone: str | None = None,
    calendar: str | None = None,
    day_starts: str | None = None,
    progress: bool = False,
) -> Frame:
    """The result after each row of a pandas, polars or pyarrow frame, in a frame of that kind.

    The frame needs dates, highs and lows; opens, closes, splits and symbols are used if there.
    Headings are known as they are in a file. A yfinance download of several tickers gives columns
    of (field, ticker). `progress` shows a bar. The other arguments are those of `RollingFit`.

    A symbol's first row has no result, and nor has a row without prices. Other unusable rows are
    skipped with a warning. Raises `ValueError` if the frame is ambiguous or mostly wrong.
    """
    from streamfit.batch_fit.fitting import fit_frame

    spec = checked_spec(window, scale, periods_per_year, calendar)

    def trading_days(_symbol: str) -> TradingDays:
        return TradingDays(timezone, calendar, day_starts)

    trading_days("")  # checks the arguments, even if there are no rows
    results, messages = fit_frame(frame, spec, trading_days, progress=progress)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return cast(Frame, results)
