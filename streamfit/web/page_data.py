"""What the dashboard is sent: a symbol's row of the overview, its own view, and the troubles."""

import time
from collections.abc import Sequence
from typing import Any, Literal

from pydantic_core import from_json, to_json

from streamfit.engine.cures import explain, explain_suspect
from streamfit.engine.days.lag import days_behind, is_history
from streamfit.engine.descriptions import descriptions
from streamfit.engine.result import Result
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.pipeline.health import Trouble
from streamfit.settings import Settings

_FITTED = (
    *("date", "n", "ready", "scale", "degenerate", "suspect", "flaw", "flaw_date"),
    *("price", "price_change", "expected_low", "expected_high"),
    *("vol", "vol_change", "vol_rank", "forecast_21", "surprise", "path_nu", "nu", "sigma"),
)
COLUMNS = ("symbol", "seen", "alerts", "lag", *_FITTED)
MEANINGS = {name: each.text for name, each in descriptions(Result).items() if name in _FITTED}

_OF_ALERT = {"rule", "state", "since", "unknown"}
_OF_RULE = {"name", "field", "window", "long_window", "above", "below"}
_MOST_TROUBLES = 100


def row(symbol: str, summary: SymbolSummary | None, window: int, settings: Settings) -> list[Any]:
    """A symbol's values for COLUMNS: the first three with no result, and one if it is forgotten."""
    if summary is None:
        return [symbol]
    raised = [rule for rule, alert in summary.alerts.items() if alert.raised]
    values: list[Any] = [symbol, round(summary.seen, 3), raised]
    if window in summary.results:
        values += [_lag(symbol, summary, settings), *map(_result(summary, window).get, _FITTED)]
    return values


def detail(symbol: str, summary: SymbolSummary | None, settings: Settings) -> bytes:
    """Every result and alert of one symbol, and the rules that cover it."""
    if summary is None:
        return b"null"
    lag = _lag(symbol, summary, settings)
    results = [_result(summary, window) for window in summary.results]
    return to_json(
        {
            "seen": summary.seen,
            "results": [result | {"lag": lag, "cure": _cure(result)} for result in results],
            "alerts": [alert.model_dump(include=_OF_ALERT) for alert in summary.alerts.values()],
            "rules": [
                rule.model_dump(include=_OF_RULE) | {"condition": rule.condition}
                for rule in settings.alerts
                if rule.covers(symbol)
            ],
        }
    )


def troubles(held: Sequence[Trouble], symbol: str | None) -> bytes:
    """The gravest troubles, and how many there are. A symbol's view omits other symbols' own."""
    shown = [each for each in held if symbol is None or each.concerns(symbol)]
    grave = sum(each.is_told for each in shown)
    return to_json({"listed": shown[:_MOST_TROUBLES], "total": len(shown), "grave": grave})


def _lag(
    symbol: str, summary: SymbolSummary, settings: Settings
) -> Literal["behind", "history"] | None:
    """How a symbol lags: None if it is current, and "history" if no feed has ever kept it up."""
    days = settings.for_symbol(symbol).days
    if summary.longest is None or not days_behind(summary.longest.date, days, time.time()):
        return None
    came_old = is_history(summary.longest.date, days, summary.last_edit)
    return "history" if came_old and settings.feed_of(symbol) is None else "behind"


def _cure(fields: dict[str, Any]) -> str | None:
    result = Result.model_validate(fields)
    return explain(result) or explain_suspect(result)


def _result(summary: SymbolSummary, window: int) -> dict[str, Any]:
    """The result, with its vol's change since the bar before."""
    result: dict[str, Any] = from_json(summary.results[window])
    previous = dict(zip(summary.results, summary.previous_vols, strict=False)).get(window)
    known = previous is not None and result["vol"] is not None
    result["vol_change"] = result["vol"] - previous if known else None
    return result
