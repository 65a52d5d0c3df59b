"""A symbol's summary: all that is stored of it beside its bars.

That is enough to show its results and alerts, or to publish them again, without loading the bars.
"""

import json
from datetime import date
from typing import Any, NamedTuple

from pydantic import TypeAdapter
from pydantic_core import to_json

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.mend import Mend, accepted_days
from streamfit.engine.result import Result
from streamfit.engine.series.splits import WaitingSplit
from streamfit.topics import Publication, Topics

_FURTHER = 5
"""The place of the first field that is stored inside the basis. See `encode`."""

_UNSET: tuple[Any, ...] = (None, False, (), (), ())
_MENDS = TypeAdapter(tuple[Mend, ...])


class SymbolSummary(NamedTuple):
    """One symbol's summary. It is never changed in place, so other tasks may keep it."""

    results: dict[int, bytes]
    """The JSON of the newest result, by window. Empty before the second bar."""
    alerts: dict[str, Alert]
    """The alert of each rule that has ever been raised, by the rule's name."""
    seen: float
    """When the last tick came, in seconds since the epoch."""
    basis: str
    """A digest of the settings behind the results and alerts, to tell when they are outdated."""
    longest: Result | None = None
    """The longest window's result. It has a flaw if any window has."""
    edited: float | None = None
    """When a tick last added or changed the newest bar, if that was before `seen`."""
    behind: bool = False
    """Whether `pace` has held back a fit, so that the bars may be newer than the results."""
    splits: tuple[WaitingSplit, ...] = ()
    """The splits that were declared for a day that has no bar."""
    previous_vols: tuple[float | None, ...] = ()
    """Each window's `vol` on the bar before the newest, in the order of `results`."""
    mends: tuple[Mend, ...] = ()
    """The days that `fix` has corrected or accepted, oldest first."""

    @property
    def accepted(self) -> frozenset[date]:
        """The days whose spike or gap is real."""
        return accepted_days(self.mends)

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

        A cluster's older nodes read it during an upgrade. They need exactly four items in the
        header, and only compare the basis. So further fields follow the digest in that string.
        """
        basis, further = self.basis, self[_FURTHER:]
        if further != _UNSET:
            basis += " " + to_json(further if self.mends else further[:-1]).decode()
        raised = {rule: alert.raised for rule, alert in self.alerts.items()}
        header = to_json([self.seen, basis, list(self.results), raised])
        alerts = [alert.payload for alert in self.alerts.values()]
        return b"\n".join([header, *self.results.values(), *alerts])

    @classmethod
    def decode(cls, stored: bytes) -> "SymbolSummary":
        header, *lines = stored.split(b"\n")
        seen, basis, windows, rules = json.loads(header)
        results = dict(zip(windows, lines, strict=False))
        alerts = dict(
            zip(rules, map(Alert.model_validate_json, lines[len(windows) :]), strict=True)
        )
        longest = Result.model_validate_json(results[max(results)]) if results else None
        basis, _, further = basis.partition(" ")
        edited, behind, splits, vols, *more = json.loads(further) if further else _UNSET
        waiting = tuple(WaitingSplit(date.fromisoformat(day), *rest) for day, *rest in splits)
        mends = _MENDS.validate_python(more[0]) if more and more[0] else ()
        return cls(
            results, alerts, seen, basis, longest, edited, behind, waiting, tuple(vols), mends
        )
