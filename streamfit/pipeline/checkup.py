"""Looks for the troubles that no event announces, since they consist in nothing happening.

They are a feed's symbols that have no bars or are behind, a clock that is behind their bars, rules
that match no symbol, and calendars that run out.
"""

import asyncio
import time
from datetime import UTC, date, datetime
from typing import NamedTuple

from streamfit.engine.alerts.mistakes import unmatched
from streamfit.engine.days import lag
from streamfit.engine.days.calendars import calendar
from streamfit.phrases import counted, quoted
from streamfit.pipeline.health import Key
from streamfit.pipeline.live_state import LiveState
from streamfit.runtime.logs import Throttle
from streamfit.runtime.turns import Turn
from streamfit.settings import Settings
from streamfit.settings.feeds import Feed
from streamfit.steps import Steps

_EVERY, _PER_SYMBOL = 1.0, 0.001
"""Seconds between rounds, and more for each fed symbol, so that their share of the CPU is small."""

_FAIR_SECONDS, _FAIR_POLLS = 120, 10
"""A polled feed that has brought no new symbol for this long, and this many polls, has no more."""

_FAIR_TRADING_SECONDS = 3600
"""A WebSocket brings a symbol only when it trades, so it is given this much trading time."""

_DAYS_AHEAD = 2
"""A bar dated further ahead is refused, so one that is stored shows that the clock went back."""

Findings = dict[Key, tuple[str, str]]
"""The cause and cure of each trouble."""


class _Progress(NamedTuple):
    """How far a feed has come with its symbols' first bars."""

    feed: Feed
    held: int
    since: float
    """From when it has been free to bring more, and has not."""


class Checkup:
    """Goes over the live state in rounds. It clears only troubles that it has reported itself."""

    def __init__(self, settings: Settings, live: LiveState) -> None:
        self.settings = settings
        """Replace these to change the feeds and rules, from the next round on."""
        self._live = live
        self._found: Findings = {}
        self._progress: dict[str, _Progress] = {}
        self._idle_rules: Findings = {}
        self._held_before: object = None
        self._matched_for: object = None
        """The settings and the symbols that `_idle_rules` was worked out for."""
        self._log = Throttle(20)

    async def run(self) -> None:
        """Check until cancelled."""
        while True:
            await Turn().run(self.check(time.time()))
            fed = sum(len(feed.symbols) for feed in self.settings.feeds)
            await asyncio.sleep(_EVERY + _PER_SYMBOL * fed)

    def check(self, now: float) -> Steps[None]:
        """One round. It costs a few microseconds for each fed symbol."""
        settings, health = self.settings, self._live.health
        today = datetime.fromtimestamp(now, UTC).date()
        found = _calendars(settings, today) | self._check_clock(settings, today)
        for name, feed in settings.named_feeds.items():
            found |= yield from self._check_feed(settings, name, feed, now)
        found |= yield from self._check_rules(settings)
        self._progress = {name: self._progress[name] for name in settings.named_feeds}
        before, self._found = self._found, found
        for key in before.keys() - found.keys():
            health.clear(*key)
            yield
        for (kind, subject), (cause, cure) in found.items():
            if (kind, subject) not in before:
                self._log.warning("trouble", kind=kind, reason=cause, cure=cure)
            health.report(kind, cause, cure, subject)
            yield

    def _check_clock(self, settings: Settings, today: date) -> Findings:
        """With the clock set back, no newer bar is asked for or taken, and none seems due."""
        fed = (self._live.summaries.get(each) for feed in settings.feeds for each in feed.symbols)
        results = (summary.longest for summary in fed if summary and summary.longest)
        newest = max(results, key=lambda result: result.date, default=None)
        if newest is None or (newest.date - today).days <= _DAYS_AHEAD:
            return {}
        cause = f"the clock says {today}, but {quoted(newest.symbol)} has a bar of {newest.date}"
        return {("feed", "the clock"): (cause, "set this machine's clock, or delete that bar")}

    def _check_rules(self, settings: Settings) -> Steps[Findings]:
        """The rules that match no symbol. While a backfill brings symbols, none is added."""
        summaries = self._live.summaries
        # A new symbol goes last, so these two change whenever the set of symbols does.
        held = len(summaries), next(reversed(summaries), None)
        steady, self._held_before = held == self._held_before, held
        if (steady or self._idle_rules) and self._matched_for != (settings, held):
            symbols = {*summaries, *(each for feed in settings.feeds for each in feed.symbols)}
            self._idle_rules, self._matched_for = {}, (settings, held)
            for rule in settings.alerts:
                for name, words in unmatched([rule], symbols).items():
                    self._idle_rules["advice", f"rule {name}"] = words
                yield
        return self._idle_rules

    def _check_feed(self, settings: Settings, name: str, feed: Feed, now: float) -> Steps[Findings]:
        health, since = self._live.health, self._waiting_since(name, feed, now)
        whole: Key = "feed", f"all of {name}"
        causes: dict[str, str] = {}
        for symbol in feed.symbols:
            # A trouble ends with a bar, and not because the wait for one has begun afresh.
            known = ("symbol", symbol) in self._found or whole in self._found
            if cause := self._cause(settings, symbol, feed, None if known else since, now):
                causes[symbol] = cause
            yield
        found: Findings = {}
        if len(causes) == len(feed.symbols) > 1:
            found[whole] = (
                f"all {len(causes):,} symbols of {name} are behind or have no bars: "
                f"{next(iter(causes.values()))}",
                "check that the vendor still has them, the feed's calendar, and our clock",
            )
            causes = {each: causes[each] for each in causes if ("symbol", each) in self._found}
        cure = (
            f"check its name at {name}, and its calendar. If it is delisted, take it off the feed"
        )
        # What the vendor itself says of a symbol is nearer the cause, and is reported already.
        return found | {
            ("symbol", symbol): (cause, cure)
            for symbol, cause in causes.items()
            if ("symbol", f"{symbol} from {name}") not in health
        }

    def _waiting_since(self, name: str, feed: Feed, now: float) -> float:
        """When the wait for the feed's missing symbols began. Any news or outage starts it anew."""
        live, before = self._live, self._progress.get(name)
        held = sum(map(live.summaries.__contains__, feed.symbols))
        hindered = live.problem is not None or ("feed", name) in live.health
        if before is None or before[:2] != (feed, held) or hindered or now < before.since:
            self._progress[name] = _Progress(feed, held, now)
        return self._progress[name].since

    def _cause(
        self, settings: Settings, symbol: str, feed: Feed, since: float | None, now: float
    ) -> str | None:
        """What is wrong with a symbol, if anything. Its first bar has been awaited `since`."""
        days, summary = settings.for_symbol(symbol).days, self._live.summaries.get(symbol)
        if summary is not None:
            # A single bar gives no result, and so no date, but came when the bars last changed.
            last = summary.longest.date if summary.longest else lag.day_at(summary.last_edit, days)
            if behind := lag.days_behind(last, days, now):
                late = counted(behind, "trading day" if days.calendar else "weekday")
                return f"{quoted(symbol)} is {late} behind, with its last bar on {last}"
            return None
        if since is None:
            overdue = True
        elif feed.polled:
            overdue = now - since > _FAIR_SECONDS + _FAIR_POLLS * feed.interval
        elif days.calendar:
            overdue = days.seconds_between(since, now) > _FAIR_TRADING_SECONDS
        else:
            overdue = lag.days_behind(lag.day_at(since, days), days, now) > 0
        return f"{quoted(symbol)} has no bars" if overdue else None


def _calendars(settings: Settings, today: date) -> Findings:
    names = {settings.calendar, *(each.calendar for each in settings.symbol_patterns)}
    return {
        ("advice", f"calendar {known.name}"): (
            f"the calendar {known.name} knows no holidays or hours after {known.last}",
            "upgrade exchange-calendars and restart",
        )
        for known in (calendar(name) for name in names if name)
        if known.running_out(today)
    }
