"""The counts in the status: symbols, results, raised alerts and flawed symbols."""

from collections.abc import Mapping

from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.status import Counts


class Census:
    """Keeps the `Counts` of a live state up to date, at a constant cost for each changed symbol."""

    def __init__(self, live: LiveState) -> None:
        self._counted: dict[str, tuple[int, int, bool]] = {}
        """By symbol: its results, its raised alerts, and whether it has a flaw."""
        self._totals = [0, 0, 0]
        self._update(live.summaries)
        live.listeners.append(self._update)

    def counts(self) -> Counts:
        results, raised, flawed = self._totals
        return Counts(symbols=len(self._counted), results=results, raised=raised, flawed=flawed)

    def _update(self, changed: Mapping[str, SymbolSummary | None]) -> None:
        for symbol, summary in changed.items():
            old, new = self._counted.pop(symbol, (0, 0, False)), (0, 0, False)
            if summary is not None:
                raised = sum([alert.raised for alert in summary.alerts.values()])
                flawed = bool(summary.longest and summary.longest.flaw)
                new = self._counted[symbol] = len(summary.results), raised, flawed
            if new != old:
                self._totals = [n + a - b for n, a, b in zip(self._totals, new, old, strict=True)]
