"""One symbol's bars while they are read, and the rules that need all of them to be known."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from math import log

from streamfit.engine.bar import Bar, updated
from streamfit.engine.days.times import local_day
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.mend import Mend
from streamfit.engine.tick import ScaleName, Split, Tick
from streamfit.ingest.files.advice import Advice
from streamfit.ingest.files.bars.plausibility import FEW
from streamfit.ingest.files.values.date_formats import StampKind
from streamfit.phrases import counted

HOUR = 3600 * 10**6
"""In microseconds, as a bar's moments are."""
DAY = 24 * HOUR

_PLAIN_SPLIT = log(1.24)
"""A smaller split than 5-for-4 could be hidden, or mimicked, by an ordinary day's move."""


@dataclass(slots=True)
class History:
    """One symbol's bars and splits, as read so far. `finish` ends the reading."""

    scale: ScaleName
    days: TradingDays
    periods_per_year: float
    by_day: dict[date, Bar] = field(default_factory=dict)
    splits: dict[date, Split] = field(default_factory=dict)
    """The splits of rows that had no prices."""
    vendor_splits: dict[date, float] = field(default_factory=dict)
    """The ratios in a column such as `Split Ratio`. The prices may be adjusted for them already."""
    mends: dict[date, Mend] = field(default_factory=dict)
    """What `fix` had done to each day, in a file that `export` wrote."""
    stamps: StampKind | None = None
    """How the first row with a time of day was stamped."""
    passed_over: dict[date, Bar] = field(default_factory=dict)
    """For each date, one of its rows that lay outside the trading hours."""
    pairs: dict[date, tuple[Bar, Bar] | None] = field(default_factory=dict)
    """For each day that has rows at several times: the rows if there are two, else None."""
    dropped: set[int | None] = field(default_factory=set)
    """The moments of the rows that `finish` left out."""
    notes: dict[str, str] = field(default_factory=dict)
    """By kind, what `finish` did, in words that follow "the bars of SYMBOL"."""
    last_moment: int = 0
    """The instant of the row before, which shows whether the table runs newest first."""

    def place(self, tick: Tick) -> Tick | Split | None:
        """The tick under its trading day, or None if it lies outside the trading hours."""
        moment, before = tick.moment, self.last_moment
        if moment is None:
            return self.days.place(tick)
        self.last_moment = moment.micros
        if tick.widens or not 0 < before - moment.micros <= HOUR:
            placed = self.days.place(tick)
        else:
            # The table runs newest first, less than an hour apart, so this row is a part of a day.
            # Say so, or a minute's bar that is stamped 00:00 would be taken for the whole day's.
            placed = self.days.place(tick._replace(widens=True))
            placed = placed._replace(widens=False) if isinstance(placed, Tick) else placed
        if placed is None and tick.day not in self.passed_over:
            self.passed_over[tick.day] = updated(None, tick)
        return placed

    def finish(self) -> tuple[list[Bar], list[Split]]:
        """The bars, and the splits of days that have none, both oldest first."""
        self._settle_doubled_days()
        self._confirm_vendor_splits()
        for day in self.splits.keys() & self.by_day.keys():
            self.by_day[day] = self.by_day[day]._replace(split=self.splits.pop(day).ratio)
        return [self.by_day[day] for day in sorted(self.by_day)], sorted(self.splits.values())

    def _settle_doubled_days(self) -> None:
        """Warn of days with two rows that look like two whole days, and not like two halves.

        Two rows look like whole days if many other days have a single row, all at one usual time,
        or if the later rows form a series of their own. The two stay merged, with one exception:
        if the usual time is midnight, which marks a whole day, and the extra rows all share another
        time, the extra rows are dropped.
        """
        twice = {day: pair for day, pair in self.pairs.items() if pair}
        pairs = [pair for _, pair in sorted(twice.items()) if pair[0][1:3] != pair[1][1:3]]
        if not pairs or 2 * len(twice) <= len(self.pairs):
            return
        single = [bar for day, bar in self.by_day.items() if day not in self.pairs]
        times = Counter(map(_time, single))
        usual = max(times, key=times.__getitem__, default=0)
        at_usual = [bar for bar in single if _near(_time(bar), usual)]
        daily = len(at_usual) >= max(2, len(self.by_day) / 4)
        if not daily and not _are_two_series(pairs):
            return
        ordered = [sorted(pair, key=lambda bar: not _near(_time(bar), usual)) for pair in pairs]
        other = _time(ordered[0][1])
        outcome = "the two were merged, so delete one unless they are parts of the day"
        if (
            daily
            and (not usual or local_day(at_usual[0].first or 0, self.days.zone)[1])
            and len(pairs) > 1
            and all(
                _near(_time(kept), usual) and _near(_time(extra), other) and extra.high > extra.low
                for kept, extra in ordered
            )
        ):
            outcome = "the one at midnight was kept"
            for kept, extra in ordered:
                self.by_day[kept.day] = kept._replace(split=self.by_day[kept.day].split)
                self.dropped.add(extra.first)
        self.notes[outcome] = (
            f"look like whole days, but there is a second at another time on "
            f"{counted(len(pairs), 'day')} (the first is {pairs[0][0].day}); {outcome}"
        )

    def _confirm_vendor_splits(self) -> None:
        """Apply a vendor's splits only if the prices jump by each of the large ones."""
        ratios = self.vendor_splits
        if not ratios or len(self.by_day) < FEW:
            return
        bars = (self.by_day[day] for day in sorted(self.by_day))
        confirmed = [
            min(before.low, after.low) > 0
            and abs(log((before.high + before.low) / (after.high + after.low)) - size)
            < abs(size) / 3
            for before, after in pairwise(bars)
            if abs(size := log(ratios.get(after.day, 1))) > _PLAIN_SPLIT
        ]
        if confirmed and all(confirmed):
            self.splits = {day: Split(day, ratio) for day, ratio in ratios.items()} | self.splits
            self.notes["splits"] = Advice.of(
                f"were adjusted for the splits in the vendor's column ({len(ratios):,}, from "
                f"{min(ratios)}), since the prices jump by their ratios",
                "to leave them as they are, give --columns split=none",
                "to leave them as they are, drop the column of splits",
            )


def _are_two_series(pairs: list[tuple[Bar, Bar]]) -> bool:
    """Whether each day's later row opens where the day before's later row closed.

    The second half of a day would open where the first half closed.
    """
    days = (sorted(pair, key=lambda bar: bar.first or 0) for pair in pairs)
    nearer = [
        abs(later.open - before.close) < abs(later.open - earlier.close)
        for (_, before), (earlier, later) in pairwise(days)
        if later.open is not None and before.close is not None and earlier.close is not None
    ]
    return len(nearer) >= FEW and 3 * sum(nearer) > 2 * len(nearer)


def _time(bar: Bar) -> int:
    """The bar's time of day in UTC, or 0 if it has only a date."""
    return (bar.first or 0) % DAY


def _near(time: int, other: int) -> bool:
    """Whether two times of day are the same, but for summer time."""
    return (time - other) % DAY in (0, HOUR, DAY - HOUR)
