"""What was last said about a symbol: enough to show or republish it without loading its bars."""

import json
from datetime import date
from typing import Any, NamedTuple

from pydantic_core import to_json

from streamfit.engine.alerts.rule import Alert
from streamfit.engine.series.splits import WaitingSplit
from streamfit.topics import Publication, Topics

_UNSET: tuple[Any, ...] = (None, False, (), ())


class SymbolSummary(NamedTuple):
    """Never changed in place, so it can be handed on while the engine goes ahead."""

    results: dict[int, bytes]
    """The JSON of the newest result, by window. Empty before the second bar."""
    alerts: dict[str, Alert]
    """By rule, for those that have ever been raised."""
    seen: float
    """When the last tick came, in seconds since the epoch."""
    basis: str
    """A digest of the settings behind it. If they have changed, it needs a refresh."""
    edited: float | None = None
    """When a tick last changed a bar, if that was before `seen`."""
    behind: bool = False
    """Whether `pace` has held back a fit, so that the bars may be newer than the results."""
    splits: tuple[WaitingSplit, ...] = ()
    """Those declared for a day that has no bar."""
    previous_vols: tuple[float | None, ...] = ()
    """Each window's `vol` on the bar before the newest, in the order of `results`."""

    @property
    def last_edit(self) -> float:
        return self.seen if self.edited is None else self.edited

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
        """The stored form: a JSON header line, then a line for each result and each alert.

        Version 0.1.0 needs exactly four items in the header, and only compares the basis. So the
        further fields follow the digest in that string.
        """
        basis, further = self.basis, self[4:]
        if further != _UNSET:
            basis += " " + to_json(further).decode()
        raised = {rule: alert.raised for rule, alert in self.alerts.items()}
        header = to_json([self.seen, basis, list(self.results), raised])
        alerts = [alert.payload for alert in self.alerts.values()]
        return b"\n".join([header, *self.results.values(), *alerts])

    @classmethod
    def decode(cls, stored: bytes) -> "SymbolSummary":
        header, *lines = stored.split(b"\n")
        seen, basis, windows, raised = json.loads(header)
        results = dict(zip(windows, lines, strict=False))
        states = zip(raised.items(), lines[len(windows) :], strict=True)
        alerts = {rule: Alert(up, text) for (rule, up), text in states}
        basis, _, further = basis.partition(" ")
        edited, behind, splits, vols, *_ = json.loads(further) if further else _UNSET
        waiting = tuple(WaitingSplit(date.fromisoformat(day), *rest) for day, *rest in splits)
        return cls(results, alerts, seen, basis, edited, behind, waiting, tuple(vols))
