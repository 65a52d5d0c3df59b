"""The engine: turns the ticks of all symbols into the results and alerts to publish."""

from collections.abc import Callable, Mapping, Sequence
from hashlib import blake2b

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.alerts.judge import Activity, Judge, Transition, same_flaw, withdrawn
from streamfit.engine.alerts.rule import Rule
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.effects import Effects
from streamfit.engine.pace import Hold, Pace
from streamfit.engine.result import Result
from streamfit.engine.series.ledger import Ledger
from streamfit.engine.series.series import Series
from streamfit.engine.spec import Spec
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.engine.tick import Change
from streamfit.errors import BadTick
from streamfit.steps import STEP, Steps
from streamfit.topics import Publication, Topics

_REVISION = 2
"""Raise this when a change alters any result, so that stored ones are worked out again."""

_NOTHING = SymbolSummary({}, {}, 0.0, "")
_to_json = Result.__pydantic_serializer__.to_json


class Engine:
    """Every symbol's series, summary and alerts. It writes bars to a ledger, and does no other I/O.

    All that is to be stored or published gathers in `effects`. A symbol's bars are loaded only
    when it is first needed, so a start costs no more than reading the summaries.
    """

    def __init__(
        self,
        ledger: Ledger,
        summaries: Mapping[str, SymbolSummary],
        spec_of: Callable[[str], Spec],
        days_of: Callable[[str], TradingDays],
        rules: Sequence[Rule],
        topics: Topics,
        pace: float | None = None,
    ) -> None:
        self.summaries = dict(summaries)
        self.effects = Effects()
        """The owner takes these, and puts empty ones in their place."""
        self.pace = Pace(pace or 0.0)
        self._ledger = ledger
        self._spec_of = spec_of
        self._days_of = days_of
        self._topics = topics
        self._series: dict[str, Series] = {}
        self.set_rules(rules)
        for symbol, summary in summaries.items():
            if summary.behind:
                self.pace.hold(symbol, Hold(0.0, summary.seen, summary.last_edit))

    def set_rules(self, rules: Sequence[Rule]) -> None:
        """Replace the alert rules. If they differ, every symbol becomes outdated."""
        self._judge = Judge(rules, self._days_of)
        self._bases: dict[Spec, str] = {}

    def apply(
        self, symbol: str, changes: Sequence[Change], order: int, late: bool, now: float
    ) -> Steps[None]:
        """Apply one message's ticks for a symbol. `order` and `late` are as for `Series.apply`."""
        series = self._series.get(symbol) or self._load(symbol)
        edits, waiting, wrote, refusal = series.edits, series.waiting, False, None
        try:
            for start in range(0, len(changes), STEP):
                if start:
                    yield
                wrote |= series.apply(changes[start : start + STEP], order, late)
        except BadTick as error:
            refusal = error  # the steps before it are written, and the summary must follow them
        if series.waiting is not waiting:
            known = {split[:2] for split in waiting}
            new = [each for each in series.waiting if each.ratio != 1 and each[:2] not in known]
            self.effects.waiting += [(symbol, split) for split in new]
        if series.empty:
            self._forget(symbol, now)
        elif wrote or not (late or refusal):
            self._take_in(symbol, series, series.edits != edits, now)
        if refusal:
            raise refusal

    def outdated(self, symbol: str) -> bool:
        """Whether the symbol's summary was made with other settings."""
        return self.summaries[symbol].basis != self._basis(self._spec_of(symbol))

    def refresh(self, symbol: str, now: float) -> None:
        """Work a symbol's results and alerts out again from its bars."""
        series = self._series.get(symbol) or self._load(symbol)
        self._fit(symbol, series, self._activity(symbol), now)

    def check_silence(self, now: float) -> Steps[None]:
        """Raise the alerts of silent and stale symbols. O(symbols)."""
        for rule in self._judge.timed_rules:
            limit, stale = now - (rule.timeout or 0), rule.stale_for is not None
            for symbol, summary in self.summaries.items():
                if (summary.last_edit if stale else summary.seen) >= limit:
                    continue
                held = summary.alerts.get(rule.name)
                if alert := self._judge.after_wait(rule, symbol, held, self._activity(symbol), now):
                    alerts = {**summary.alerts, rule.name: alert}
                    self._keep(symbol, summary._replace(alerts=alerts))
                    self._publish_alerts(symbol, summary.alerts, alerts)
                    self.effects.transitions.append(Transition(symbol, rule.name, now, rule, alert))
                yield

    def _load(self, symbol: str) -> Series:
        waiting = self.summaries.get(symbol, _NOTHING).splits
        series = self._series[symbol] = Series(symbol, self._spec_of(symbol), self._ledger, waiting)
        return series

    def _activity(self, symbol: str) -> Activity:
        """While a fit is held back, the hold has newer times than the summary."""
        if hold := self.pace.holds.get(symbol):
            return Activity(hold.seen, hold.edited)
        summary = self.summaries[symbol]
        return Activity(summary.seen, summary.last_edit)

    def _take_in(self, symbol: str, series: Series, edited: bool, now: float) -> None:
        """Fit a symbol that has had ticks or, if `pace` forbids that for now, hold the fit back."""
        pace, summary = self.pace, self.summaries.get(symbol)
        if summary is None:
            self._fit(symbol, series, Activity(now, now), now)
            return
        hold = pace.holds.get(symbol)
        if hold is None:
            due = pace.next_fit(symbol, now)
            if due is None:
                self._fit(symbol, series, Activity(now, now if edited else summary.last_edit), now)
                return
            pace.hold(symbol, hold := Hold(due, now, summary.last_edit))
        hold.seen = now
        if edited:
            hold.edited = now
        # Storing the summary at every tick would undo what `pace` saves. But after a crash it must
        # show that a fit is owed, that a bar was edited in this interval, and every waiting split.
        first_edit = edited and summary.edited is not None
        if not summary.behind or first_edit or summary.splits is not series.waiting:
            edit, splits = None if edited else hold.edited, series.waiting
            self._keep(symbol, summary._replace(seen=now, edited=edit, behind=True, splits=splits))

    def _fit(self, symbol: str, series: Series, news: Activity, now: float) -> None:
        """Publish the symbol's results and any alerts that change, and keep its new summary."""
        held, effects = self.summaries.get(symbol, _NOTHING), self.effects
        results, payloads = series.results(), {}
        for result in results:
            window = result.window
            payloads[window] = payload = _to_json(result)
            effects.publications.append(Publication(self._topics.result(symbol, window), payload))
            if payload != held.results.get(window):
                effects.steps += result.steps
        if held.results.keys() != payloads.keys():
            self._clear_results(symbol, [each for each in held.results if each not in payloads])
        longest = results[-1] if results else None
        if longest and longest.flaw and not same_flaw(held.longest, longest):
            effects.flawed.append(longest)
        alerts = held.alerts
        if alerts or self._judge.rules:
            alerts, transitions = self._judge.after_fit(symbol, held.alerts, series, news, now)
            self._publish_alerts(symbol, held.alerts, alerts)
            effects.transitions += transitions
        summary = SymbolSummary(
            payloads,
            alerts,
            news.seen,
            self._basis(series.spec),
            longest,
            edited=None if news.edited == news.seen else news.edited,
            splits=series.waiting,
            previous_vols=series.previous_vols() if results else (),
        )
        self._keep(symbol, summary)
        self.pace.fitted(symbol, now)

    def _forget(self, symbol: str, now: float) -> None:
        del self._series[symbol]
        self.pace.forget(symbol)
        if held := self.summaries.pop(symbol, None):
            self.effects.summaries[symbol] = None
            self._clear_results(symbol, list(held.results))
            self._publish_alerts(symbol, held.alerts, {})
            self.effects.transitions += withdrawn(symbol, held.alerts, None, now)

    def _clear_results(self, symbol: str, windows: list[int]) -> None:
        topics = [self._topics.result(symbol, window) for window in windows]
        self.effects.publications += [Publication(topic, b"") for topic in topics]

    def _publish_alerts(self, symbol: str, old: dict[str, Alert], new: dict[str, Alert]) -> None:
        """Publish each alert that has changed, and clear the topic of each that has gone."""
        for name in new | old:
            if (alert := new.get(name)) is not old.get(name):
                payload = alert.payload if alert else b""
                self.effects.publications.append(
                    Publication(self._topics.alert(symbol, name), payload)
                )

    def _keep(self, symbol: str, summary: SymbolSummary) -> None:
        self.summaries[symbol] = self.effects.summaries[symbol] = summary

    def _basis(self, spec: Spec) -> str:
        """A digest of all that decides a symbol's results and alerts, other than its ticks."""
        if spec not in self._bases:
            rules = [rule.model_dump_json() for rule in self._judge.rules]
            text = repr([_REVISION, tuple(spec), rules])
            self._bases[spec] = blake2b(text.encode(), digest_size=6).hexdigest()
        return self._bases[spec]
