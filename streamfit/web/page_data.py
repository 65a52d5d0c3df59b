"""What the dashboard is sent about a symbol: its row of the overview, or its own view's data."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import islice
from typing import Any

from pydantic_core import from_json, to_json

from streamfit.engine.alerts.rule import Rule
from streamfit.engine.cures import explain, explain_suspect
from streamfit.engine.result import Result
from streamfit.engine.symbol_summary import SymbolSummary

_FITTED = (
    *("date", "n", "ready", "scale", "degenerate", "suspect", "flaw", "flaw_date"),
    *("vol", "vol_change", "vol_rank", "forecast_21", "surprise", "path_nu", "nu", "sigma"),
)
COLUMNS = ("symbol", "seen", "alerts", *_FITTED)

_OF_RULE = {"name", "field", "window", "long_window", "above", "below"}
_SAMPLE = 200


def row(symbol: str, summary: SymbolSummary | None, window: int) -> list[object]:
    """The values of COLUMNS: only the first if it is forgotten, and three if it has no result."""
    if summary is None:
        return [symbol]
    raised = [rule for rule, alert in summary.alerts.items() if alert.raised]
    values: list[object] = [symbol, round(summary.seen, 3), raised]
    if window in summary.results:
        values += map(_result(summary, window).get, _FITTED)
    return values


def detail(summary: SymbolSummary | None, rules: Sequence[Rule]) -> bytes:
    """Every result and alert of one symbol, and the rules that cover it."""
    if summary is None:
        return b"null"
    results = [
        _result(summary, window) | {"cure": _cure(Result.model_validate_json(text))}
        for window, text in summary.results.items()
    ]
    return to_json(
        {
            "seen": summary.seen,
            "results": results,
            "alerts": [alert.model_dump(by_alias=True) for alert in summary.alerts.values()],
            "rules": [
                rule.model_dump(include=_OF_RULE) | {"condition": rule.condition} for rule in rules
            ],
        }
    )


def last_days(summaries: Mapping[str, SymbolSummary]) -> list[date]:
    """The newest day of each of an even sample of the symbols, which bounds the cost."""
    sample = islice(summaries.values(), 0, None, len(summaries) // _SAMPLE + 1)
    return [each.longest.date for each in sample if each.longest]


def _cure(result: Result) -> str | None:
    return explain(result) or explain_suspect(result)


def _result(summary: SymbolSummary, window: int) -> dict[str, Any]:
    """The result, with its vol's change since the bar before."""
    result: dict[str, Any] = from_json(summary.results[window])
    previous = dict(zip(summary.results, summary.previous_vols, strict=False)).get(window)
    known = previous is not None and result["vol"] is not None
    result["vol_change"] = result["vol"] - previous if known else None
    return result
