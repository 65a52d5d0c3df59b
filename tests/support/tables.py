"""Ten invented days of one share, and tables that spell them in other ways."""

from datetime import date, datetime, time, timedelta
from typing import NamedTuple


class Day(NamedTuple):
    day: date
    high: float
    low: float
    open: float
    close: float

    @property
    def prices(self):
        return f"{self.open},{self.high},{self.low},{self.close}"

    def at(self, hours=0.0):
        """The naive time that lies so many hours after the day's start."""
        return datetime.combine(self.day, time()) + timedelta(hours=hours)

    def epoch(self, hours=0.0):
        return int((self.at(hours) - datetime(1970, 1, 1)).total_seconds())

    def times(self, factor):
        return Day(self.day, *(price * factor for price in self[1:]))


def _day(number):
    middle = 60 + 0.75 * number + number % 2
    day = date(2025, 1, 13) + timedelta(number + 2 * (number // 5))
    return Day(day, middle + 0.625, middle - 0.5, middle - 0.25, middle + 0.125)


DAYS = [_day(number) for number in range(10)]
"""Two weeks, Monday to Friday. No day's range holds the close of the day before."""
PRICES = "open,high,low,close"


def table(header, row, days=DAYS):
    """A header, if any, and then `row(day)` for each day."""
    return "".join(f"{line}\n" for line in [header, *map(row, days)] if line)


def as_read(days=DAYS, without=()):
    """The days as the fixtures `bars` and `command` give them."""
    return [(str(it.day), *it._replace(**dict.fromkeys(without))[1:]) for it in days]
