"""Summaries as the page takes them."""

from pydantic_core import from_json, to_json

from streamfit.engine.summary import Summary

_FITTED = (
    *("date", "n", "ready", "scale", "degenerate", "suspect"),
    *("nu", "sigma", "path_sigma", "vol", "vol_close", "vol_parkinson"),
)
COLUMNS = ("symbol", "seen", "alerts", *_FITTED)


def row(symbol: str, summary: Summary | None, window: int) -> list[object]:
    """The values of COLUMNS. A forgotten symbol has only the first; an unfitted one, three."""
    if summary is None:
        return [symbol]
    raised = [rule for rule, alert in summary.alerts.items() if alert.raised]
    values: list[object] = [symbol, round(summary.seen, 3), raised]
    if text := summary.results.get(window):
        values += map(from_json(text).get, _FITTED)
    return values


def detail(summary: Summary | None) -> bytes:
    """Every result and alert of one symbol."""
    if summary is None:
        return b"null"
    results = b",".join(summary.results.values())
    alerts = b",".join(alert.payload for alert in summary.alerts.values())
    return b'{"seen":%b,"results":[%b],"alerts":[%b]}' % (to_json(summary.seen), results, alerts)
