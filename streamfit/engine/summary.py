"""What was last said about a symbol: enough to show or republish it without loading its bars."""

import json
from typing import NamedTuple

from streamfit.engine.alerts import Alert
from streamfit.topics import Publication, Topics


class Summary(NamedTuple):
    """Never changed in place, so it can be handed on while the engine goes ahead."""

    results: dict[int, bytes]
    """The JSON of the newest result, by window. Empty before the second bar."""
    alerts: dict[str, Alert]
    """By rule, for those that have ever been raised."""
    seen: float
    """When the last tick came, in seconds since the epoch."""
    basis: str
    """A digest of the settings behind it. If they have changed, it needs a refresh."""

    def result_publications(self, symbol: str, topics: Topics) -> list[Publication]:
        return [
            Publication(topics.result(symbol, size), text) for size, text in self.results.items()
        ]

    def alert_publications(self, symbol: str, topics: Topics) -> list[Publication]:
        return [
            Publication(topics.alert(symbol, rule), alert.payload)
            for rule, alert in self.alerts.items()
        ]

    def encode(self) -> bytes:
        """The stored form: a JSON header line, then a line for each result and each alert."""
        raised = {rule: alert.raised for rule, alert in self.alerts.items()}
        header = json.dumps([self.seen, self.basis, list(self.results), raised]).encode()
        alerts = [alert.payload for alert in self.alerts.values()]
        return b"\n".join([header, *self.results.values(), *alerts])

    @classmethod
    def decode(cls, stored: bytes) -> "Summary":
        header, *lines = stored.split(b"\n")
        seen, basis, windows, raised = json.loads(header)
        results = dict(zip(windows, lines, strict=False))
        states = zip(raised.items(), lines[len(windows) :], strict=True)
        return cls(results, {rule: Alert(up, text) for (rule, up), text in states}, seen, basis)
