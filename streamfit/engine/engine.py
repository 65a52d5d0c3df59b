"""All symbols: turns their ticks into the results and alerts to publish."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from hashlib import blake2b

from streamfit.engine.alerts.rule import Alert, Rule, names_flaw
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.effects import Effects, Transition
from streamfit.engine.pace import Hold, Pace
from streamfit.engine.result import Result
from streamfit.engine.series.ledger import Ledger
from streamfit.engine.series.series import Series
from streamfit.engine.spec import Spec
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.engine.tick import Change
from streamfit.errors import BadTick
from streamfit.topics import Publication, Topics

_REVISION = 2
"""Raise this when a change alters any result, so that stored ones are worked out again."""

_TICKS_AT_ONCE = 200

_NOTHING = SymbolSummary({}, {}, 0.0, "")
_to_json = Result.__pydantic_serializer__.to_json


class Engine:
    """A symbol's bars are loaded when it is first needed."""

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
        """The owner takes this, and puts an empty one in its place."""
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
        """Other rules make every symbol outdated."""
        self._rules = rules
        self._bases: dict[Spec, str] = {}

    def apply(
        self, symbol: str, changes: Sequence[Change], order: int, late: bool, now: float
    ) -> Iterator[None]:
        """Apply one message's ticks for a symbol, pausing between runs of them."""
        series = self._series.get(symbol) or self._load(symbol)
        edits, waiting, wrote, refusal = series.edits, series.waiting, False, None
        try:
            wrote = series.apply(changes[:_TICKS_AT_ONCE], order, late)
            for start in range(_TICKS_AT_ONCE, len(changes), _TICKS_AT_ONCE):
                yield
                wrote |= series.apply(changes[start : start + _TICKS_AT_ONCE], order, late)
        except BadTick as error:
            refusal = error  # the runs before it are written, and the summary must follow them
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
        self._summarise(symbol, series, *self._times(symbol), now)

    def check_silence(self, now: float, most: int | None = None) -> bool:
        """Raise the alerts of silent and stale symbols; say if `most` were too few. O(symbols)."""
        raised = 0
        for rule in self._rules:
            if rule.timeout is None:
                continue
            limit, stale = now - rule.timeout, rule.stale_for is not None
            for symbol, summary in self.summaries.items():
                if (summary.last_edit if stale else summary.seen) >= limit:
                    continue
                held = summary.alerts.get(rule.name)
                if (held and held.raised) or not rule.covers(symbol):
                    continue
                waited = self._waited(rule, symbol, *self._times(symbol), now)
                if waited > rule.timeout and (alert := rule.judge(symbol, held, waited, now)):
                    if raised == most:
                        return True
                    raised += 1
                    alerts = {**summary.alerts, rule.name: alert}
                    self._keep(symbol, summary._replace(alerts=alerts))
                    self._publish_alert(symbol, rule.name, alert.payload)
                    self.effects.transitions.append(Transition(symbol, rule.name, now, rule, alert))
        return False

    def _load(self, symbol: str) -> Series:
        waiting = self.summaries.get(symbol, _NOTHING).splits
        series = self._series[symbol] = Series(symbol, self._spec_of(symbol), self._ledger, waiting)
        return series

    def _times(self, symbol: str) -> tuple[float, float]:
        """Of the last tick, and of the last that changed a bar."""
        if hold := self.pace.holds.get(symbol):
            return hold.seen, hold.edited
        summary = self.summaries[symbol]
        return summary.seen, summary.last_edit

    def _waited(self, rule: Rule, symbol: str, seen: float, edited: float, now: float) -> float:
        if rule.stale_for is None:
            return now - seen
        return self._days_of(symbol).seconds_between(edited, now) if edited < now else 0.0

    def _take_in(self, symbol: str, series: Series, edited: bool, now: float) -> None:
        """Fit a symbol that has had ticks, or hold the fit back."""
        pace, summary = self.pace, self.summaries.get(symbol)
        if summary is None:
            self._summarise(symbol, series, now, now, now)
            return
        hold = pace.holds.get(symbol)
        if hold is None:
            due = pace.next_fit(symbol, now)
            if due is None:
                self._summarise(symbol, series, now, now if edited else summary.last_edit, now)
                return
            pace.hold(symbol, hold := Hold(due, now, summary.last_edit))
        hold.seen = now
        if edited:
            hold.edited = now
        # The summary is stored only for an interval's first tick, its first edit, and a split.
        first_edit = edited and summary.edited is not None
        if not summary.behind or first_edit or summary.splits is not series.waiting:
            edit, splits = None if edited else hold.edited, series.waiting
            self._keep(symbol, summary._replace(seen=now, edited=edit, behind=True, splits=splits))

    def _summarise(
        self, symbol: str, series: Series, seen: float, edited: float, now: float
    ) -> None:
        held, effects = self.summaries.get(symbol, _NOTHING), self.effects
        results, payloads = series.results(), {}
        for result in results:
            window = result.window
            payloads[window] = payload = _to_json(result)
            effects.publications.append(Publication(self._topics.result(symbol, window), payload))
            if payload != held.results.get(window):
                effects.steps += result.steps
        if results and (longest := results[-1]).flaw:
            before = held.results[max(held.results)] if held.results else b""
            if not names_flaw(before, longest):
                effects.flawed.append(longest)
        alerts = self._judge(symbol, series, results, seen, edited, now) if self._rules else {}
        edit = None if edited == seen else edited
        basis, vols = self._basis(series.spec), series.previous_vols() if results else ()
        summary = SymbolSummary(payloads, alerts, seen, basis, edit, False, series.waiting, vols)
        self._keep(symbol, summary)
        self._withdraw(symbol, held, summary, now)
        self.pace.fitted(symbol, now)

    def _judge(
        self,
        symbol: str,
        series: Series,
        results: list[Result],
        seen: float,
        edited: float,
        now: float,
    ) -> dict[str, Alert]:
        """The state of each rule that was ever raised. Those that change are published."""
        before, alerts = self.summaries.get(symbol, _NOTHING).alerts, {}
        for rule in self._rules:
            if not rule.covers(symbol):
                continue
            alert = held = before.get(rule.name)
            flawed = None
            if rule.flaw is not None:
                flawed = _with_flaw(rule, series, results)
                alert = rule.judge_flaw(symbol, held, flawed, now)
            elif rule.timeout is None:
                alert = rule.judge(symbol, held, rule.value(results), now)
            elif held is not None:
                # Only `check_silence` raises: here, the symbol's next tick may be in a backlog.
                waited = self._waited(rule, symbol, seen, edited, now)
                if held.raised or waited <= rule.timeout:
                    alert = rule.judge(symbol, held, waited, now)
            if alert is None:
                continue
            alerts[rule.name] = alert
            if alert is not held:
                self._publish_alert(symbol, rule.name, alert.payload)
                if alert.raised or (held and held.raised):
                    result, other = flawed or rule.watched(results), not rule.fits(held)
                    self.effects.transitions.append(
                        Transition(symbol, rule.name, now, rule, alert, result, redefined=other)
                    )
        return alerts

    def _forget(self, symbol: str, now: float) -> None:
        del self._series[symbol]
        self.pace.forget(symbol)
        if held := self.summaries.pop(symbol, None):
            self.effects.summaries[symbol] = None
            self._withdraw(symbol, held, _NOTHING, now)

    def _withdraw(self, symbol: str, old: SymbolSummary, new: SymbolSummary, now: float) -> None:
        """Clear each topic that has gone."""
        for window in old.results:
            if window not in new.results:
                topic = self._topics.result(symbol, window)
                self.effects.publications.append(Publication(topic, b""))
        for name, alert in old.alerts.items():
            if name not in new.alerts:
                self._publish_alert(symbol, name, b"")
                if alert.raised:
                    gone = Transition(symbol, name, now, forgotten=new is _NOTHING)
                    self.effects.transitions.append(gone)

    def _publish_alert(self, symbol: str, name: str, payload: bytes) -> None:
        self.effects.publications.append(Publication(self._topics.alert(symbol, name), payload))

    def _keep(self, symbol: str, summary: SymbolSummary) -> None:
        self.summaries[symbol] = self.effects.summaries[symbol] = summary

    def _basis(self, spec: Spec) -> str:
        if spec not in self._bases:
            text = repr([_REVISION, tuple(spec), [rule.model_dump_json() for rule in self._rules]])
            self._bases[spec] = blake2b(text.encode(), digest_size=6).hexdigest()
        return self._bases[spec]


def _with_flaw(rule: Rule, series: Series, results: list[Result]) -> Result | None:
    """The rule's result if it has the rule's flaw, which a newer one of another kind may hide."""
    result = rule.watched(results)
    if result is None or result.flaw is None or rule.flaw is None:
        return None
    if rule.flaw == "any" or rule.flaw == result.flaw:
        return result
    day = series.newest_flaw(result.window, rule.flaw)
    return result.model_copy(update={"flaw": rule.flaw, "flaw_date": day}) if day else None
