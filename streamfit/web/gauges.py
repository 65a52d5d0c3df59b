"""Gauges for each symbol, in Prometheus's text format.

A collector would be rendered in one piece, and thousands of symbols would hold up ticks.
"""

from collections.abc import Iterable, Mapping, Sequence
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
    """Pieces of text to send in order, since the samples of one gauge must stay together."""

    def samples(symbols: Sequence[str]) -> dict[str, bytes]:
        lines: dict[str, list[str]] = {name: [] for name in _MEANINGS}
        for symbol in symbols:
            if summary := summaries.get(symbol):
                for name, labels, value in _samples(symbol, summary):
                    lines[name].append(f"streamfit_{name}{{{labels}}} {value}\n")
        return {name: "".join(each).encode() for name, each in lines.items()}

    pieces = {
        name: [f"# HELP streamfit_{name} {meaning}\n# TYPE streamfit_{name} gauge\n".encode()]
        for name, meaning in _MEANINGS.items()
    }
    async for texts in share.slices(list(summaries), 40, samples):
        for name, text in texts.items():
            pieces[name].append(text)
    return [text for each in pieces.values() for text in each if text]


def _samples(symbol: str, summary: SymbolSummary) -> list[tuple[str, str, float]]:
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
    """A result that an older release stored lacks some, until it is worked out again."""
    return [(name, labels, result[name]) for name in names if result.get(name) is not None]
