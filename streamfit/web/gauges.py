"""Gauges for each symbol, in Prometheus's text format.

They are written by hand, in turns. The Prometheus library would render them in one piece, and
thousands of symbols would hold up ticks.
"""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

from pydantic_core import from_json

from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.web.loop_share import LoopShare

_OF_WINDOW = {
    "nu": "The fit's drift per day, over the pinned moves only",
    "sigma": "The least standard deviation per day that the ranges allow",
    "path_nu": "The trend per day",
    "vol": "Annualised volatility",
    "vol_rank": "The share of the previous 252 days on which vol was lower",
}
_OF_SYMBOL = {
    "forecast_1": "Annualised volatility expected over the next day",
    "forecast_5": "Annualised volatility expected over the next 5 days",
    "forecast_21": "Annualised volatility expected over the next 21 days",
    "surprise": "The last day's span over the daily deviation that was forecast for it",
    "price": "The newest bar's close or, with none, its mid-range",
    "price_change": "The price's change since the bar before",
    "expected_low": "The low of the range that nine days in ten stay inside",
    "expected_high": "The high of the range that nine days in ten stay inside",
}
_MEANINGS = {
    **_OF_WINDOW,
    **_OF_SYMBOL,
    "flaw": "1 while the window has this flaw",
    "alert_raised": "1 while the rule's alert is raised",
    "last_tick_timestamp_seconds": "When the symbol's last tick came",
}
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


async def symbol_gauges(summaries: Mapping[str, SymbolSummary], share: LoopShare) -> list[bytes]:
    """The text of each gauge, with its samples for all symbols."""

    def lines(symbol: str) -> list[tuple[str, str]]:
        samples = _samples(symbol, summaries[symbol]) if symbol in summaries else []
        return [(name, f"streamfit_{name}{{{of}}} {value}\n") for name, of, value in samples]

    gauges = {
        name: [f"# HELP streamfit_{name} {meaning}\n# TYPE streamfit_{name} gauge\n"]
        for name, meaning in _MEANINGS.items()
    }
    async for made in share.map(lines, summaries):
        for name, line in chain(*made):
            gauges[name].append(line)
    return ["".join(each).encode() for each in gauges.values()]


def _samples(symbol: str, summary: SymbolSummary) -> list[tuple[str, str, float]]:
    """The name, labels and value of each of one symbol's samples."""
    label = f'symbol="{symbol.translate(_ESCAPES)}"'
    samples = [("last_tick_timestamp_seconds", label, summary.seen)]
    result: dict[str, Any] = {}
    for window, text in summary.results.items():
        result, labels = from_json(text), f'{label},window="{window}"'
        samples += _figures(result, _OF_WINDOW, labels)
        if flaw := result.get("flaw"):
            samples.append(("flaw", f'{labels},flaw="{flaw}"', 1))
    samples += _figures(result, _OF_SYMBOL, label)
    for rule, alert in summary.alerts.items():
        labels = f'{label},rule="{rule.translate(_ESCAPES)}"'
        samples.append(("alert_raised", labels, int(alert.raised)))
    return samples


def _figures(
    result: Mapping[str, Any], names: Iterable[str], labels: str
) -> list[tuple[str, str, float]]:
    """The named fields that have a value. A result that an older release stored may lack some."""
    return [(name, labels, result[name]) for name in names if result.get(name) is not None]
