"""Applies the alert rules to a symbol, and says which of its alerts change."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.alerts.rule import Rule
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.result import Result
from streamfit.engine.series.series import Series


class Activity(NamedTuple):
    """When a symbol last had news, in seconds since the epoch."""

    seen: float
    """The time of its last tick."""
    edited: float
    """The time of its last tick that changed a bar."""


class Transition(NamedTuple):
    """An alert that was raised or cleared, with all that a notice needs to tell of it."""

    symbol: str
    name: str
    """The rule's name."""
    at: float
    rule: Rule | None = None
    alert: Alert | None = None
    """This and `rule` are None if the alert has gone, with its rule or its symbol."""
    result: Result | None = None
    """The result that the rule looked at."""
    forgotten: bool = False
    """Whether the symbol has gone."""
    redefined: bool = False
    """Whether the rule's condition has been changed since the alert's last state."""


class Judge:
    """Judges symbols by the alert rules. It keeps no alert: given the old ones, it returns the new.

    A symbol has an alert only for a rule that has been raised for it at some time.
    """

    def __init__(self, rules: Sequence[Rule], days_of: Callable[[str], TradingDays]) -> None:
        self.rules = rules
        self.timed_rules = [rule for rule in rules if rule.timeout]
        self._days_of = days_of
        self._not_before: dict[tuple[str, str], tuple[float, float]] = {}
        """By rule and symbol: the last edit, and the first time at which it can be stale. This
        saves counting a closed market's trading time each second."""

    def after_fit(
        self, symbol: str, before: Mapping[str, Alert], series: Series, news: Activity, now: float
    ) -> tuple[dict[str, Alert], list[Transition]]:
        """The symbol's alerts by rule, and their transitions, once it has been fitted.

        An alert that has not changed is the same object as in `before`.
        """
        alerts, transitions, results = {}, [], series.results()
        for rule in self.rules:
            if not rule.covers(symbol):
                continue
            alert = held = before.get(rule.name)
            flawed = None
            if rule.flaw is not None:
                flawed = _with_flaw(rule, series, results)
                alert = _on_flaw(rule, symbol, held, flawed, now)
            elif rule.timeout is None:
                day = results[-1].date if rule.daily and results else None
                alert = _on_level(rule, symbol, held, rule.value(results), now, day)
            elif held is not None:
                # Only `after_wait` raises a timed rule: here, the next tick may be in a backlog.
                waited = self._waited(rule, symbol, news, now)
                if held.raised or waited <= rule.timeout:
                    alert = _on_level(rule, symbol, held, waited, now)
            if alert is None:
                continue
            alerts[rule.name] = alert
            if alert is not held and (alert.raised or _in_doubt(held)):
                result, redefined = flawed or rule.watched(results), not _same_rule(rule, held)
                transitions.append(
                    Transition(symbol, rule.name, now, rule, alert, result, redefined=redefined)
                )
        return alerts, transitions + list(withdrawn(symbol, before, alerts, now))

    def after_wait(
        self, rule: Rule, symbol: str, held: Alert | None, news: Activity, now: float
    ) -> Alert | None:
        """The raised alert, if the symbol has been silent or stale for longer than is allowed."""
        if held and held.raised:
            return None
        last, until = self._not_before.get((rule.name, symbol), (None, now))
        if (last == news.edited and now < until) or not rule.covers(symbol):
            return None
        waited = self._waited(rule, symbol, news, now)
        if rule.beyond(waited):
            return _on_level(rule, symbol, held, waited, now)
        if rule.stale_for is not None:  # trading time never runs faster than the clock
            self._not_before[rule.name, symbol] = news.edited, now + rule.stale_for - waited
        return None

    def _waited(self, rule: Rule, symbol: str, news: Activity, now: float) -> float:
        """The seconds with no news: by the clock for silence, and in trading time for staleness."""
        if rule.stale_for is None:
            return now - news.seen
        return self._days_of(symbol).seconds_between(news.edited, now) if news.edited < now else 0.0


def withdrawn(
    symbol: str, before: Mapping[str, Alert], after: Mapping[str, Alert] | None, now: float
) -> Iterator[Transition]:
    """A transition for each raised or unknown alert that has gone, with its rule or its symbol.

    `after` is None if the symbol was forgotten.
    """
    for name, alert in before.items():
        if _in_doubt(alert) and name not in (after or ()):
            yield Transition(symbol, name, now, forgotten=after is None)


def _on_level(
    rule: Rule,
    symbol: str,
    held: Alert | None,
    value: float | None,
    now: float,
    day: date | None = None,
) -> Alert | None:
    """A level's or a timeout's alert after seeing `value`: `held` itself, unless there is news.

    `day` is given if the figure describes one day alone. Each new day beyond the level then raises
    the alert anew.
    """
    same_rule = _same_rule(rule, held)
    found: dict[str, Any] = {"value": value, "level": rule.level} | ({"date": day} if day else {})
    beyond = value is not None and rule.beyond(value)
    if held is None or not (same_rule and _in_doubt(held)):
        if same_rule and not beyond:
            return held
        return _alert(rule, symbol, beyond, now, **({} if value is None else found))
    if beyond and (held.unknown or (day and _another_day(held, day))):
        return _alert(rule, symbol, True, now, **found)
    level = rule.level if rule.clear is None else rule.clear
    raised = value is not None and rule.beyond(value, level)
    if raised == held.raised and (value is None) == held.unknown:
        return held
    found |= {"level": level} | ({"unknown": True} if value is None else {})
    return _alert(rule, symbol, raised, now, **found)


def _in_doubt(held: Alert | None) -> bool:
    """Whether people have been told of a raising, and not yet that all is well."""
    return held is not None and (held.raised or held.unknown)


def _another_day(held: Alert, day: date) -> bool:
    """Whether the alert was raised for another day. An older release stored only the time."""
    return day > held.since.date() if held.date is None else day != held.date


def _on_flaw(
    rule: Rule, symbol: str, held: Alert | None, flawed: Result | None, now: float
) -> Alert | None:
    """A flaw rule's alert. `flawed` is the result, if it has the flaw. A new flaw raises anew."""
    same_rule = _same_rule(rule, held)
    if flawed is None:
        if held is None or (same_rule and not held.raised):
            return held
        return _alert(rule, symbol, False, now, flaw=None, flaw_date=None)
    if same_rule and same_flaw(held, flawed):
        return held
    return _alert(rule, symbol, True, now, flaw=flawed.flaw, flaw_date=flawed.flaw_date)


def same_flaw(before: Alert | Result | None, result: Result) -> bool:
    """Whether the result's flaw was named before. The day of extra-days moves on with every bar."""
    if before is None or before.flaw != result.flaw:
        return False
    return result.flaw == "extra-days" or before.flaw_date == result.flaw_date


def _same_rule(rule: Rule, held: Alert | None) -> bool:
    """False if the alert was judged by a rule of this name with another condition."""
    return held is None or held.condition == rule.condition


def _with_flaw(rule: Rule, series: Series, results: list[Result]) -> Result | None:
    """The rule's result if it has the rule's flaw, which a newer one of another kind may hide."""
    result = rule.watched(results)
    if result is None or result.flaw is None or rule.flaw is None:
        return None
    if rule.flaw == "any" or rule.flaw == result.flaw:
        return result
    day = series.newest_flaw(result.window, rule.flaw)
    return result.model_copy(update={"flaw": rule.flaw, "flaw_date": day}) if day else None


def _alert(rule: Rule, symbol: str, raised: bool, now: float, **findings: Any) -> Alert:
    return Alert(
        schema=1,
        symbol=symbol,
        rule=rule.name,
        state="raised" if raised else "clear",
        condition=rule.condition,
        since=datetime.fromtimestamp(int(now), UTC),
        **{"value": None, "level": None} | findings,
    )
