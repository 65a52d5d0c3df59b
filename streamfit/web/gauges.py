"""Gauges for each symbol, in Prometheus's text format.

They are written by hand, in turns. The Prometheus library would render them in one piece, and
thousands of symbols would hold up ticks.
"""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

from pydantic_core import from_json

from streamfit.engine.descriptions import descriptions
from streamfit.engine.result import Result
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.web.loop_share import LoopShare

_OF_WINDOW = ("nu", "sigma", "path_nu", "vol", "vol_rank")
_OF_SYMBOL = (
    *("forecast_1", "forecast_5", "forecast_21", "surprise"),
    *("price", "price_change", "expected_low", "expected_high"),
)
_FIELDS = descriptions(Result)
_MEANINGS = {
    **{name: f"{_FIELDS[name].text} ({_FIELDS[name].unit})" for name in _OF_WINDOW + _OF_SYMBOL},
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
