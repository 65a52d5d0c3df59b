"""All symbols: turns their ticks into the results and alerts to publish."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from hashlib import blake2b

from streamfit.engine.alerts import Alert, Rule
from streamfit.engine.ledger import Ledger
from streamfit.engine.result import Result
from streamfit.engine.series import Series
from streamfit.engine.summary import Summary
from streamfit.engine.tail import Spec
from streamfit.engine.tick import Deletion, Tick
from streamfit.topics import Publication, Topics

_REVISION = 1
"""Raise this when a change alters any result, so that stored ones are worked out again."""

_NOTHING = Summary({}, {}, 0.0, "")
_to_json = Result.__pydantic_serializer__.to_json


class Engine:
    """Each method returns what to publish. A symbol's bars are loaded when it is first needed."""

    def __init__(
        self,
        ledger: Ledger,
        summaries: Mapping[str, Summary],
        spec_of: Callable[[str], Spec],
        rules: Sequence[Rule],
        topics: Topics,
    ) -> None:
        self.summaries = dict(summaries)
        self.changed: dict[str, Summary | None] = {}
        """Summaries to store, None for a forgotten symbol. The owner empties this."""
        self.steps = 0
        """Of all walks. The owner resets this."""
        self._ledger = ledger
        self._spec_of = spec_of
        self._rules = rules
        self._topics = topics
        self._series: dict[str, Series] = {}

        @cache
        def basis(spec: Spec) -> str:
            text = repr([_REVISION, tuple(spec), [rule.model_dump_json() for rule in rules]])
            return blake2b(text.encode(), digest_size=6).hexdigest()

        self._basis = basis

    def apply(
        self, symbol: str, changes: Sequence[Tick | Deletion], order: int, late: bool, now: float
    ) -> list[Publication]:
        """Apply one message's ticks for a symbol."""
        series = self._load(symbol)
        wrote = series.apply(changes, order, late)
        if series.empty:
            del self._series[symbol]
            return self._forget(symbol)
        if late and not wrote:
            return []
        return self._summarise(symbol, series, now, now)

    def outdated(self, symbol: str) -> bool:
        """Whether the symbol's summary was made with other settings."""
        return self.summaries[symbol].basis != self._basis(self._spec_of(symbol))

    def refresh(self, symbol: str, now: float) -> list[Publication]:
        """Work a symbol's results and alerts out again from its bars."""
        return self._summarise(symbol, self._load(symbol), self.summaries[symbol].seen, now)

    def check_silence(self, now: float) -> list[Publication]:
        """Raise the alerts of symbols that have gone silent. O(symbols)."""
        publications = []
        for rule in self._rules:
            if rule.silent_for is None:
                continue
            limit = now - rule.silent_for
            for symbol, summary in self.summaries.items():
                held = summary.alerts.get(rule.name)
                if summary.seen >= limit or (held and held.raised) or not rule.covers(symbol):
                    continue
                if alert := rule.judge(symbol, held, now - summary.seen, now):
                    self._keep(
                        symbol, summary._replace(alerts={**summary.alerts, rule.name: alert})
                    )
                    publications.append(self._alert(symbol, rule.name, alert.payload))
        return publications

    def _load(self, symbol: str) -> Series:
        series = self._series.get(symbol)
        if series is None:
            series = self._series[symbol] = Series(symbol, self._spec_of(symbol), self._ledger)
        return series

    def _summarise(self, symbol: str, series: Series, seen: float, now: float) -> list[Publication]:
        held = self.summaries.get(symbol, _NOTHING)
        results = series.results()
        payloads = {result.window: _to_json(result) for result in results}
        for result in results:
            if payloads[result.window] != held.results.get(result.window):
                self.steps += result.steps
        alerts: dict[str, Alert] = {}
        for rule in self._rules:
            if rule.covers(symbol):
                value = rule.value(results, now - seen)
                if alert := rule.judge(symbol, held.alerts.get(rule.name), value, now):
                    alerts[rule.name] = alert
        summary = Summary(payloads, alerts, seen, self._basis(series.spec))
        self._keep(symbol, summary)
        return self._differences(symbol, held, summary)

    def _forget(self, symbol: str) -> list[Publication]:
        held = self.summaries.pop(symbol, None)
        if held is None:
            return []
        self.changed[symbol] = None
        return self._differences(symbol, held, _NOTHING)

    def _differences(self, symbol: str, old: Summary, new: Summary) -> list[Publication]:
        """Every result, each alert that changed, and a clearing of each topic that has gone."""
        publications = new.result_publications(symbol, self._topics)
        for window in old.results:
            if window not in new.results:
                publications.append(Publication(self._topics.result(symbol, window), b""))
        for rule, alert in new.alerts.items():
            if alert != old.alerts.get(rule):
                publications.append(self._alert(symbol, rule, alert.payload))
        for rule in old.alerts:
            if rule not in new.alerts:
                publications.append(self._alert(symbol, rule, b""))
        return publications

    def _alert(self, symbol: str, rule: str, payload: bytes) -> Publication:
        return Publication(self._topics.alert(symbol, rule), payload)

    def _keep(self, symbol: str, summary: Summary) -> None:
        self.summaries[symbol] = self.changed[symbol] = summary
