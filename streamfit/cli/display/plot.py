"""The picture that `fit --plot` draws."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import timedelta
from math import nan, sqrt
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from streamfit.cli.display.formats import printable
from streamfit.engine.bar import Bar
from streamfit.engine.result import Result
from streamfit.engine.series.ledger import MemoryLedger
from streamfit.engine.series.series import Series
from streamfit.engine.series.splits import in_newest_unit
from streamfit.errors import StreamfitError
from streamfit.settings import Settings

_MOST_SYMBOLS = 6
_MOST_SIDE_BY_SIDE = 2
"""More symbols get a row each. Side by side, they would shrink too far to read on a screen."""

_IN_A_ROW = 3 * 252
"""How many days of estimates a row's small charts have room for."""

_KINDS = (".png", ".svg", ".pdf", ".jpg")
_BLUE, _ORANGE, _GREEN, _GREY, _RED = "#1f6fb2", "#d9730d", "#2e8b57", "#aab3bd", "#c42b36"
_BY_WINDOW = (_BLUE, "#7b4fb3", "#222b35", "#00a0a0")
_HORIZONS = (1, 5, 21)
_RECENT = 126
"""How many bars are drawn before the forecast. Beside years of them it would be a sliver."""


@rc_context({"date.converter": "concise"})
def draw(path: Path, bars: Mapping[str, list[Bar]], settings: Settings) -> None:
    """Write the picture, with four charts for each symbol."""
    if path.suffix.lower() not in _KINDS:
        raise StreamfitError(f"--plot cannot write {path}; end the name in .png, .svg or .pdf")
    symbols = [symbol for symbol, history in bars.items() if len(history) > 1]
    if not symbols:
        raise StreamfitError("--plot needs a symbol with two or more days")
    if len(symbols) > _MOST_SYMBOLS:
        raise StreamfitError(
            f"--plot draws up to {_MOST_SYMBOLS} symbols, and the file has {len(symbols)}; "
            "choose one with --symbol"
        )
    if in_rows := len(symbols) > _MOST_SIDE_BY_SIDE:
        figure = Figure(figsize=(17, 0.9 + 2.4 * len(symbols)), layout="constrained")
        charts = figure.subplots(len(symbols), 4, squeeze=False)
    else:
        figure = Figure(figsize=(4 + 6 * len(symbols), 11), layout="constrained")
        charts = figure.subplots(4, len(symbols), squeeze=False, height_ratios=[3, 3, 3, 2]).T
    for symbol, axes in zip(symbols, charts, strict=True):
        series = Series(symbol, settings.spec(symbol), MemoryLedger())
        days = []
        for bar in bars[symbol]:
            series.put(bar)
            days.append(series.results())
        _ranges(axes[0], bars[symbol], series)
        windows = list(zip(*days[1:], strict=True))
        _forecast(axes[1], windows[0][-_RECENT:])
        _estimates(
            axes[2], axes[3], [each[-_IN_A_ROW:] for each in windows] if in_rows else windows
        )
    for each in charts.flat:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(color="#e8ebef")
        each.set_axisbelow(True)
        if in_rows:
            ticks = AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
            labels = ConciseDateFormatter(ticks)  # type: ignore[no-untyped-call]
            each.xaxis.set(major_locator=ticks, major_formatter=labels)
        else:
            _legend([each], across=6)
    for column in charts.T if in_rows else []:
        _legend(column, across=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        try:
            figure.savefig(path, dpi=110)
        except OSError as error:
            raise StreamfitError(f"--plot cannot write {path}: {error.strerror}") from None


def _legend(charts: Sequence[Any], across: int) -> None:
    """One legend for all that these charts draw, beneath the last of them."""
    drawn = {
        label: handle
        for each in charts
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 2}
    charts[-1].legend(drawn.values(), drawn, ncols=across, frameon=False, **place)


def _ranges(axes: Any, bars: list[Bar], series: Series) -> None:
    prices, result = series.prices(), series.results()[-1]
    days, highs, lows, *_ = zip(*in_newest_unit(bars[-len(prices) :]), strict=True)
    width = min(6, max(0.4, 330 / len(days)))
    axes.vlines(days, lows, highs, color=_GREY, linewidth=width, label="daily range")
    axes.plot(days, prices, color=_ORANGE, linewidth=1.3, label="fitted path")
    title = f"{printable(result.symbol or '')}: the last {len(days)} days, to {result.date}"
    axes.set_title(title, loc="left", fontweight="bold", parse_math=False)
    axes.set_ylabel("price")


def _forecast(axes: Any, results: tuple[Result, ...]) -> None:
    """The shortest window's recent `vol`, and what is expected after the last day."""
    last = results[-1]
    _line(axes, results, "vol", _BLUE)
    known = [result for result in results if result.ready and result.vol is not None]
    edges = ([result[field] for result in known] for field in ("date", "vol_low", "vol_high"))
    axes.fill_between(*edges, color=_BLUE, alpha=0.12, linewidth=0, label="its 90% band")
    if last.forecast_21 is None:
        axes.set_title("No forecast: it needs 21 days", loc="left")
    else:
        # To give the forecasts dates, trading days are taken to be spread evenly over the year.
        step = timedelta(365 / min(max(last.periods_per_year, 200), 365))
        days = [last.date + step * horizon for horizon in _HORIZONS]
        values = [last[f"forecast_{horizon}"] for horizon in _HORIZONS]
        axes.plot(days, values, color=_ORANGE, marker="o", label="forecast, 1, 5 and 21 days")
        band = [last.date, days[-1]], last.forecast_low, last.forecast_high
        axes.fill_between(*band, color=_ORANGE, alpha=0.15, linewidth=0, label="90% band, 21 days")
        style = ".1%" if last.scale == "log" else ".4g"
        figures = (last.forecast_21, last.forecast_low, last.forecast_high)
        middle, low, high = (format(figure, style) for figure in figures)
        axes.set_title(f"21-day forecast: {middle} ({low} to {high})", loc="left")
    axes.set_ylim(bottom=0)
    if last.scale == "log":
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def _line(axes: Any, results: tuple[Result, ...], field: str, color: str, by: float = 1) -> None:
    # A window that is still filling is too noisy to share an axis, unless it never fills.
    shown = [result for result in results if result.ready] or results
    values = [nan if result[field] is None else result[field] * by for result in shown]
    label = f"{field}, {results[0].window} days"
    days, dots = [result.date for result in shown], "." if len(shown) < 30 else ""
    axes.plot(days, values, color=color, linewidth=1, marker=dots, label=label)


def _estimates(volatility: Any, drift: Any, windows: list[tuple[Result, ...]]) -> None:
    shortest = windows[0]
    for number, results in enumerate(windows):
        _line(volatility, results, "vol", _BY_WINDOW[number % len(_BY_WINDOW)])
    for axes, ending, by in (
        (volatility, "sigma", sqrt(shortest[0].periods_per_year)),
        (drift, "nu", 1),
    ):
        _line(axes, shortest, f"path_{ending}", _ORANGE, by)
        _line(axes, shortest, ending, _GREEN, by)
        if shortest[0].scale == "log":
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    # The flaw extra-days is not marked: its day moves on with every bar.
    flawed = {each.flaw_date for each in shortest if each.flaw not in (None, "extra-days")}
    if flawed:
        across = volatility.get_xaxis_transform()
        volatility.vlines([*flawed], 0, 1, _RED, "dotted", label="flaw", transform=across, lw=1)
    volatility.set_title("Annualised volatility, and its two floors", loc="left")
    volatility.set_ylim(bottom=0)
    drift.set_title("Drift per day: path_nu is the trend", loc="left")
    drift.sharex(volatility)
