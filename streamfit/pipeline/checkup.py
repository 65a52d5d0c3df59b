"""Looks for the troubles that no event announces, since they consist in nothing happening.

They are a feed's symbols that have no bars or are behind, a clock that is behind their bars, rules
that match no symbol, and calendars that run out.
"""

import asyncio
import math
import time
from dataclasses import dataclass
from datetime import UTC, date, datetime

from streamfit.engine.alerts.mistakes import unmatched
from streamfit.engine.days import lag
from streamfit.engine.days.calendars import calendar
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.phrases import counted, quoted
from streamfit.pipeline.health import Key, at_feed
from streamfit.pipeline.live_state import LiveState
from streamfit.runtime.logs import Throttle
from streamfit.runtime.turns import Turn
from streamfit.settings import Settings
from streamfit.settings.feeds import Feed
from streamfit.steps import Steps

_EVERY, _PER_SYMBOL = 1.0, 0.001
"""Seconds between rounds, and more for each symbol, to keep the checkup's CPU time small."""

_FAIR_SECONDS, _FAIR_POLLS = 120, 10
"""A polled feed's backfill is over once no new symbol has come for this long plus these polls."""

_FAIR_TRADING_SECONDS = 3600
"""A WebSocket brings a symbol only when it trades, so it is given this much trading time."""

_BREAK_SECONDS = 30
"""A feed or the broker that is away for longer than this has had an outage."""

_DAYS_AHEAD = 2
"""A bar dated further ahead is refused, so one that is stored shows that the clock went back."""

_CATCH_UP_PAUSE = 0.25
"""A feed has stopped catching up once no symbol has recovered for this share of `notify_after`."""

_CATCH_UP_CURE = "wait; a vendor's rate limit lets only so many symbols through at a time"
_FEED_CURE = "check that the vendor still has the feed's symbols, their calendar, and our clock"

Findings = dict[Key, tuple[str, str]]
"""The cause and cure of each trouble."""


@dataclass
class _Wait:
    """The wait for the first bars of a feed's symbols, during which having none is no trouble."""

    feed: Feed
    held: int
    """How many of the feed's symbols have bars."""
    since: float
    """When the wait began: at the feed's start, its last new symbol, or the end of an outage."""
    worked_at: float
    """When both the feed and the daemon were last seen to work."""


class Checkup:
    """Goes over the live state in rounds. It clears only troubles that it has reported itself."""

    def __init__(self, settings: Settings, live: LiveState) -> None:
        self.settings = settings
        """Replace these to change the feeds and rules, from the next round on."""
        self._live = live
        self._found: Findings = {}
        """The troubles that the last round found."""
        self._waits: dict[str, _Wait] = {}
        self._late: dict[str, tuple[int, float]] = {}
        """By feed: how many of its symbols are late, and when that number last fell."""
        self._idle_rules: Findings = {}
        """The advice about rules that match no symbol."""
        self._held_before: object = None
        """The count of symbols in the last round, and the newest symbol."""
        self._matched_for: object = None
        """The settings and the symbols that `_idle_rules` was worked out for."""
        self._log = Throttle(20)

    async def run(self) -> None:
        """Check until cancelled."""
        while True:
            await Turn().run(self.check(time.time()))
            fed = sum(len(feed.symbols) for feed in self.settings.feeds)
            await asyncio.sleep(_EVERY + _PER_SYMBOL * max(fed, len(self._live.summaries)))

    def check(self, now: float) -> Steps[None]:
        """One round. It costs a few microseconds for each fed symbol."""
        settings, health = self.settings, self._live.health
        today = datetime.fromtimestamp(now, UTC).date()
        found = _calendars(settings, today) | self._check_clock(settings, today)
        for name, feed in settings.named_feeds.items():
            check = self._check_feed if feed.symbols else self._check_unlisted
            found |= yield from check(settings, name, feed, now)
        found |= yield from self._check_rules(settings)
        self._waits = {name: self._waits[name] for name in settings.named_feeds}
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
        """A trouble if a fed symbol has a bar from the future, as when the clock was set back.

        Nothing else would show that: newer bars are then refused, and no symbol seems behind.
        """
        fed = (self._live.summaries.get(each) for feed in settings.feeds for each in feed.symbols)
        results = (summary.longest for summary in fed if summary and summary.longest)
        newest = max(results, key=lambda result: result.date, default=None)
        if newest is None or (newest.date - today).days <= _DAYS_AHEAD:
            return {}
        cause = f"the clock says {today}, but {quoted(newest.symbol)} has a bar of {newest.date}"
        return {("feed", "the clock"): (cause, "set this machine's clock, or delete that bar")}

    def _check_rules(self, settings: Settings) -> Steps[Findings]:
        """Advice on rules that match no symbol. None is begun while a backfill brings symbols."""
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
        """Each listed symbol that is late is a trouble. If all are, it is the feed's instead.

        It stays the feed's while they recover one by one. Otherwise the first bar after an outage
        would turn one trouble into thousands, whose ends would be told for an hour.
        """
        summaries, whole = self._live.summaries, _of_whole_feed(name)
        since = self._waiting_since(name, feed, now)
        causes: dict[str, str] = {}
        for symbol in feed.symbols:
            days = settings.for_symbol(symbol).days
            # A symbol that is already reported stays so, even if its wait has begun afresh.
            known = ("symbol", symbol) in self._found or whole in self._found
            if symbol not in summaries:
                if known or _has_had_time(feed, days, since, now):
                    causes[symbol] = f"{quoted(symbol)} has no bars"
            elif cause := _behind(symbol, summaries[symbol], days, now):
                causes[symbol] = cause
            yield
        found: Findings = {}
        recovering = self._is_recovering(settings, name, len(causes), now)
        if len(causes) == len(feed.symbols):
            cause = next(iter(causes.values()))
            if len(causes) > 1:
                cause = f"all {len(causes):,} symbols of {name} are behind or have no bars: {cause}"
            found[whole] = cause, _FEED_CURE
        elif recovering and whole in self._found:
            cause = f"all symbols of {name} were behind or had no bars, and it is catching up"
            found[whole] = cause, _CATCH_UP_CURE
        if found:  # only those that were late before the others keep a trouble of their own
            causes = {each: causes[each] for each in causes if ("symbol", each) in self._found}
        cure = (
            f"check its name at {name}, and its calendar. If it is delisted, take it off the feed"
        )
        # Leave out a symbol that the feed reports itself: the vendor's words name the cause.
        return found | {
            ("symbol", symbol): (cause, cure)
            for symbol, cause in causes.items()
            if ("symbol", at_feed(symbol, name)) not in self._live.health
        }

    def _is_recovering(self, settings: Settings, name: str, late: int, now: float) -> bool:
        """Whether some of a feed's symbols are still late, but fewer than a moment ago."""
        before, fell_at = self._late.get(name, (late, -math.inf))
        if late < before:
            fell_at = now
        self._late[name] = late, fell_at
        return late > 0 and 0 <= now - fell_at < _CATCH_UP_PAUSE * settings.health.notify_after

    def _check_unlisted(
        self, settings: Settings, name: str, feed: Feed, now: float
    ) -> Steps[Findings]:
        """Judge a WebSocket that lists no symbols. It is well if any unlisted symbol is current.

        Symbols that were already old when they came are plain history, and do not count.
        """
        whole, since, cause = _of_whole_feed(name), self._waiting_since(name, feed, now), None
        for symbol, summary in list(self._live.summaries.items()):
            yield
            days = settings.for_symbol(symbol).days
            came_old = lag.is_history(_last_day(summary, days), days, summary.last_edit)
            if not (came_old or settings.feed_of(symbol)):
                if not (behind := _behind(symbol, summary, days, now)):
                    return {}
                cause = cause or f"all symbols of {name} are behind: {behind}"
        if not cause and (whole in self._found or _has_had_time(feed, TradingDays(), since, now)):
            cause = f"no symbols of {name} have come with a current bar"
        return {whole: (cause, _FEED_CURE)} if cause else {}

    def _waiting_since(self, name: str, feed: Feed, now: float) -> float:
        """When the wait for the feed's missing symbols began.

        A new symbol or an outage starts the wait anew. A brief disconnection does not, since a
        vendor may have one each day, and a wait of a week would then never end.
        """
        live, before = self._live, self._waits.get(name)
        held = sum(map(live.summaries.__contains__, feed.symbols))
        if before is None or (before.feed, before.held) != (feed, held) or now < before.since:
            self._waits[name] = _Wait(feed, held, since=now, worked_at=now)
        elif live.problem is None and ("feed", name) not in live.health:
            before.worked_at = now
        elif now - before.worked_at > _BREAK_SECONDS:
            before.since = now
        return self._waits[name].since


def _of_whole_feed(name: str) -> Key:
    """The key for "all of a feed's symbols are late". The feed's own failures have another."""
    return "feed", f"symbols of {name}"


def _last_day(summary: SymbolSummary, days: TradingDays) -> date:
    """The date of a symbol's last bar. A lone bar gives no result, so its arrival stands in."""
    return summary.longest.date if summary.longest else lag.day_at(summary.last_edit, days)


def _behind(symbol: str, summary: SymbolSummary, days: TradingDays, now: float) -> str | None:
    """How far a symbol is behind, in words, if it is."""
    last = _last_day(summary, days)
    if not (behind := lag.days_behind(last, days, now)):
        return None
    late = counted(behind, "trading day" if days.calendar else "weekday")
    return f"{quoted(symbol)} is {late} behind, with its last bar on {last}"


def _has_had_time(feed: Feed, days: TradingDays, since: float, now: float) -> bool:
    """Whether a symbol's first bar, which has been awaited `since`, should have come by now."""
    if feed.polled:
        return now - since > _FAIR_SECONDS + _FAIR_POLLS * feed.interval
    if days.calendar:
        return days.seconds_between(since, now) > _FAIR_TRADING_SECONDS
    return lag.days_behind(lag.day_at(since, days), days, now) > 0


def _calendars(settings: Settings, today: date) -> Findings:
    """Advice on each calendar in use whose known years are about to end."""
    names = {settings.calendar, *(each.calendar for each in settings.symbol_patterns)}
    return {
        ("advice", f"calendar {known.name}"): (
            f"the calendar {known.name} knows no holidays or hours after {known.last}",
            "upgrade exchange-calendars and restart",
        )
        for known in (calendar(name) for name in names if name)
        if known.running_out(today)
    }
