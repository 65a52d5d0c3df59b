"""The bars that the mock vendor serves, the mends made to them, and the results that both imply."""

from datetime import UTC, datetime, timedelta

import exchange_calendars
import polars

import streamfit
from tests.support.vendors import NEW_YORK

COINS, SHARES = ["BTC/USDT", "ETH/USDT"], ["AAPL", "MSFT"]
CALENDARS = dict.fromkeys(COINS, "24/7") | dict.fromkeys(SHARES, "XNYS")
WINDOWS = (5, 100)
DAYS = 60
"""Of history. The longer window holds them all, so no wrong bar can hide."""

PRICES = ("open", "high", "low", "close")


def open_days(calendar, first):
    """The trading days from `first` on that have begun."""
    now = datetime.now(UTC)
    if calendar == "24/7":
        return [first + timedelta(days) for days in range((now.date() - first).days + 1)]
    opens = exchange_calendars.get_calendar(calendar).opens
    return [day.date() for day in opens[opens <= now].index if day.date() >= first]


class Market:
    """Changes `vendor.bars` at random, and knows what the store should then hold."""

    def __init__(self, vendor, rng):
        self._vendor, self._rng = vendor, rng
        vendor.markets |= dict.fromkeys(SHARES, NEW_YORK)
        self._first = datetime.now(UTC).date() - timedelta(DAYS)
        self.bars = {symbol: {} for symbol in CALENDARS}
        """{symbol: {day: [open, high, low, close]}}, for the true trading days."""
        self.mends = {}
        """{(symbol, day): (the vendor's bar, what `fix` put in its place, or None if deleted)}"""
        self.extra = {}
        """{(symbol, day): a row to serve besides the true bars, or None to leave that day out}"""
        self.rising = False
        """Whether `trade` puts the first coin above its last close, which a rule watches."""
        self.trade()

    def trade(self):
        """Begin any new day, and move every symbol's newest bar, so that all results change."""
        for symbol, bars in self.bars.items():
            for day in open_days(CALENDARS[symbol], self._first):
                if day not in bars:
                    bars[day] = self._bar(bars[max(bars)][3] if bars else 100)
            newest, before = sorted(bars)[-1], sorted(bars)[-2]
            old, open = bars[newest], bars[before][3]
            bar = self._bar(open, unlike=old)
            while symbol == COINS[0] and (bar[3] > open) != self.rising:
                bar = self._bar(open, unlike=old)
            bars[newest] = bar
        self.serve()

    def rewrite(self, symbol, day):
        bar = self.bars[symbol][day]
        self.bars[symbol][day] = self._bar(self._near(bar[0]), unlike=bar)
        self.serve()

    def closed_day(self, symbol):
        """A day that has ended and has no mend. Half the time it is one of the last few."""
        days = sorted(self.bars[symbol])[3 : -2 if symbol == COINS[0] else -1]
        days = [day for day in days if (symbol, day) not in self.mends]
        return self._rng.choice(days[-3:] if self._rng.random() < 0.5 else days)

    def serve(self):
        served = {}
        for symbol, bars in self.bars.items():
            rows = bars | {day: row for (each, day), row in self.extra.items() if each == symbol}
            served[symbol] = {day: list(rows[day]) for day in sorted(rows) if rows[day]}
        self._vendor.bars = served

    def expected(self):
        """{(symbol, window): result} from a fresh `fit` of the vendor's bars with the mends."""
        results = {}
        for symbol, bars in self.bars.items():
            mended = {day: self._mended(symbol, day, bar) for day, bar in bars.items()}
            rows = [(day, *map(float, bar)) for day, bar in sorted(mended.items()) if bar]
            frame = polars.DataFrame(rows, schema=["date", *PRICES], orient="row")
            for window in WINDOWS:
                fitted = streamfit.fit(frame, window=window, calendar=CALENDARS[symbol])
                results[symbol, window] = {
                    field: value.isoformat() if hasattr(value, "isoformat") else value
                    for field, value in fitted.row(-1, named=True).items()
                    if field not in ("symbol", "steps")  # `steps` counts work done
                }
        return results

    def _mended(self, symbol, day, bar):
        """A mend stands until the vendor changes the bar itself."""
        replaced, mend = self.mends.get((symbol, day), (None, None))
        return mend if replaced == bar else bar

    def _bar(self, open, unlike=(None,) * 4):
        while True:
            close = self._near(open)
            high = round(max(open, close) * self._rng.uniform(1.002, 1.01), 2)
            low = round(min(open, close) * self._rng.uniform(0.99, 0.998), 2)
            if not {high, low, close} & set(unlike):
                return [open, high, low, close]

    def _near(self, price):
        return round(price * (1 + self._rng.choice([-1, 1]) * self._rng.uniform(0.002, 0.015)), 2)
