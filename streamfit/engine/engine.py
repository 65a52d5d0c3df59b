"""The engine: turns the ticks of all symbols into the results and alerts to publish."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from hashlib import blake2b

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.alerts.judge import Activity, Judge, Transition, same_flaw, withdrawn
from streamfit.engine.alerts.rule import Rule
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.effects import Effects
from streamfit.engine.mend import Marked
from streamfit.engine.pace import Hold, Pace
from streamfit.engine.result import Result
from streamfit.engine.series.ledger import Ledger
from streamfit.engine.series.mender import FRESH, MENDED, Mender, News
from streamfit.engine.series.series import Series
from streamfit.engine.spec import Spec
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.engine.tick import Change
from streamfit.steps import STEP, Steps
from streamfit.topics import Publication, Topics

_REVISION = 3
"""Raise this when a change alters any result, so that stored ones are worked out again."""

_CLOCK_SLACK = 300
"""A tick's time that lies more seconds than this in the future was noted under a wrong clock."""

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
        """What has been done. The engine's owner takes it, and puts a new `Effects` here."""
        self.pace = Pace(pace or 0.0)
        self._ledger = ledger
        self._spec_of = spec_of
        self._days_of = days_of
        self._topics = topics
        self._loaded: dict[str, Mender] = {}
        self._adopted: dict[str, dict[str, Alert]] = {}
        """Alerts of an earlier store, by symbol and rule, until their symbol is next judged."""
        self.set_rules(rules)
        for symbol, summary in summaries.items():
            if summary.behind:
                self.pace.hold(symbol, Hold(0.0, summary.seen, summary.last_edit))

    def set_rules(self, rules: Sequence[Rule]) -> None:
        """Replace the alert rules. If they differ, every symbol becomes outdated."""
        self._judge = Judge(rules, self._days_of)
        self._bases: dict[Spec, str] = {}

    def apply(
        self,
        symbol: str,
        changes: Sequence[Change | Marked],
        order: int,
        late: bool,
        now: float,
        shaped: bool = False,
    ) -> Steps[None]:
        """Apply one message's ticks for a symbol, as `Mender.apply` does, and raise its refusal."""
        mender = self._loaded.get(symbol) or self._load(symbol)
        series = mender.series
        waiting = series.waiting
        news, refusal = mender.apply(changes[:STEP], order, late, shaped)
        start = STEP
        while start < len(changes) and not refusal:
            yield
            more, refusal = mender.apply(changes[start : start + STEP], order, late, shaped)
            news, start = max(news, more), start + STEP
        if series.waiting is not waiting:
            known = {split[:2] for split in waiting}
            new = [each for each in series.waiting if each.ratio != 1 and each[:2] not in known]
            self.effects.waiting += [(symbol, split) for split in new]
        if series.empty and not mender.mends:
            self._forget(symbol, now, asked=any(change.day is None for change in changes))
        elif news:
            self._take_in(symbol, mender, news, now)
        if refusal:
            raise refusal

    def adopt(self, alerts: Iterable[Alert], now: float) -> Steps[None]:
        """Take over the alerts that a broker retains from another store, so that they can clear.

        A symbol that we hold is judged at once, and any other when it is fitted or forgotten.
        """
        for alert in alerts:
            if alert.rule not in self.summaries.get(alert.symbol, _NOTHING).alerts:
                self._adopted.setdefault(alert.symbol, {})[alert.rule] = alert
        for symbol in self._adopted.keys() & self.summaries.keys():
            self.refresh(symbol, now)
            yield

    def outdated(self, symbol: str) -> bool:
        """Whether the symbol's summary was made with other settings."""
        return self.summaries[symbol].basis != self._basis(self._spec_of(symbol))

    def refresh(self, symbol: str, now: float) -> None:
        """Work a symbol's results and alerts out again from its bars."""
        mender = self._loaded.get(symbol) or self._load(symbol)
        self._fit(symbol, mender, self._activity(symbol), now)

    def check_silence(self, now: float) -> Steps[None]:
        """Raise the alerts of silent and stale symbols. O(symbols)."""
        future = now + _CLOCK_SLACK
        for rule in self._judge.timed_rules:
            limit, stale = now - (rule.timeout or 0), rule.stale_for is not None
            for symbol, summary in self.summaries.items():
                last = summary.last_edit if stale else summary.seen
                if last > future:
                    self._bring_back(symbol, now)
                    yield
                if last >= limit:
                    continue
                held = summary.alerts.get(rule.name)
                if alert := self._judge.after_wait(rule, symbol, held, self._activity(symbol), now):
                    alerts = {**summary.alerts, rule.name: alert}
                    self._keep(symbol, summary._replace(alerts=alerts))
                    self._publish_alerts(symbol, summary.alerts, alerts)
                    told = Transition(symbol, rule.name, now, rule, alert, summary.longest)
                    self.effects.transitions.append(told)
                yield

    def _load(self, symbol: str) -> Mender:
        held = self.summaries.get(symbol, _NOTHING)
        series = Series(symbol, self._spec_of(symbol), self._ledger, held.splits, held.accepted)
        mender = self._loaded[symbol] = Mender(series, held.mends)
        return mender

    def _bring_back(self, symbol: str, now: float) -> None:
        """Bring a symbol's times back from the future, where they would put off its alerts."""
        seen, edited = (min(each, now) for each in self._activity(symbol))
        if hold := self.pace.holds.get(symbol):
            hold.seen, hold.edited = seen, edited
        self._keep(symbol, self.summaries[symbol]._replace(seen=seen, edited=edited))

    def _activity(self, symbol: str) -> Activity:
        """When the symbol last had news. While a fit is held back, its hold has newer times."""
        if hold := self.pace.holds.get(symbol):
            return Activity(hold.seen, hold.edited)
        summary = self.summaries[symbol]
        return Activity(summary.seen, summary.last_edit)

    def _take_in(self, symbol: str, mender: Mender, news: News, now: float) -> None:
        """Fit a symbol that has had ticks or, if `pace` forbids that for now, hold the fit back."""
        pace, summary = self.pace, self.summaries.get(symbol)
        if summary is None:
            self._fit(symbol, mender, Activity(now, now), now)
            return
        hold, fresh = pace.holds.get(symbol), news is FRESH
        seen = (hold or summary).seen if news is MENDED else now
        edited = now if fresh else hold.edited if hold else summary.last_edit
        if hold is None:
            due = pace.next_fit(symbol, now)
            if due is None:
                self._fit(symbol, mender, Activity(seen, edited), now)
                return
            pace.hold(symbol, Hold(due, seen, edited))
        else:
            hold.seen, hold.edited = seen, edited
        # Storing the summary at every tick would undo what `pace` saves. But after a crash it must
        # show that a fit is owed, that a bar was edited in this interval, and each split and mend.
        first_edit = fresh and summary.edited is not None
        splits, mends = mender.series.waiting, mender.mends
        kept = summary.splits is splits and summary.mends is mends
        if not summary.behind or first_edit or not kept:
            summary = summary._replace(seen=seen, edited=None if fresh else edited, behind=True)
            self._keep(symbol, summary._replace(splits=splits, mends=mends))

    def _fit(self, symbol: str, mender: Mender, news: Activity, now: float) -> None:
        """Publish the symbol's results and any alerts that change, and keep its new summary."""
        held, effects, series = self.summaries.get(symbol, _NOTHING), self.effects, mender.series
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
        alerts = before = held.alerts
        if symbol in self._adopted:
            before = self._adopted.pop(symbol) | before
        if before or self._judge.rules:
            alerts, transitions = self._judge.after_fit(symbol, before, series, news, now)
            self._publish_alerts(symbol, before, alerts)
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
            mends=mender.mends,
        )
        self._keep(symbol, summary)
        self.pace.fitted(symbol, now)

    def _forget(self, symbol: str, now: float, *, asked: bool) -> None:
        """Drop a symbol that holds nothing. If `asked`, also clear what an earlier store left."""
        windows = self._loaded.pop(symbol).series.spec.windows
        self.pace.forget(symbol)
        if held := self.summaries.pop(symbol, None):
            self.effects.summaries[symbol] = None
        elif not asked:
            return
        self._clear_results(symbol, held.results if held else windows)
        alerts = self._adopted.pop(symbol, {}) | (held or _NOTHING).alerts
        self._publish_alerts(symbol, alerts, {})
        self.effects.transitions += withdrawn(symbol, alerts, None, now)

    def _clear_results(self, symbol: str, windows: Iterable[int]) -> None:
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
