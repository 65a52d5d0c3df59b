"""Finding flaws: reasons to distrust a window, such as a bad print or missing days.

docs/guides/flaws.md and docs/internals/maths.md give the rules. A bar's *reach* is its range,
widened to take in the mid-range of the bar before.
"""

from collections.abc import Sequence
from datetime import date
from math import isnan, log, nan
from typing import Final

from streamfit.engine.days.calendars import ALWAYS_OPEN, calendar
from streamfit.engine.result import Flaw
from streamfit.engine.spec import Spec
from streamfit.model.forecast import reach
from streamfit.model.prices import Prices
from streamfit.model.scale import SCALES

_SPIKE: Final = 12
"""A bar is a spike if its reach is over this many times the usual."""

_SPLIT_JUMP: Final = 4
"""A jump of under this many usual reaches may match a small split, or a dividend, by chance."""

_FIRST_BARS: Final = 5
"""How many of a symbol's first bars have too little before them, and are judged by later ones."""

HINDSIGHT_BARS: Final = 11
"""How many of a symbol's first bars are used to judge its first five."""

_LONGEST_BREAK: Final = 7
"""With no calendar, this many weekdays may be missing before it is a gap."""

_CROWD: Final = 18
"""This many bars in three weeks mean a six-day week, which one special session does not."""


class Mark:
    """A flaw on a day."""

    def __init__(self, flaw: Flaw, day: int, stray: bool) -> None:
        self.flaw: Flaw = flaw
        self.day = day
        self.stray = stray
        """Whether the bar itself is off, and so the move out of it as well as the move into it."""

    def affects(self, oldest: int) -> bool:
        """Whether it matters to a window whose first bar is on the day `oldest`."""
        return self.day > oldest or (self.stray and self.day == oldest)


class FlawFinder:
    """One symbol's flaws as of one day, called today, whose bar may still be revised.

    It moves on a day at a time, and days are ordinals. Windows all end today, so only the newest
    flaw of each kind is kept. Yesterday's is kept apart, since today's bar may change its kind.
    """

    def __init__(
        self,
        spec: Spec,
        days: Sequence[int],
        prices: Prices,
        splits: dict[int, float],
        accepted: frozenset[int],
    ) -> None:
        """A spike, gap or jump is never named on an `accepted` day, but still counts as a move."""
        self._days = days
        self._prices = prices
        self._splits = splits
        self._accepted = accepted
        self._scale = SCALES[spec.scale]
        self._calendar = None if spec.calendar is None else calendar(spec.calendar)
        # Extra days are sought even with a calendar, since bars may be stored from before it.
        self._five_day_week = spec.calendar != ALWAYS_OPEN and spec.periods_per_year == 252
        self._closed: list[Mark] = []  # before yesterday; the newest first
        self._yesterday: Mark | None = None
        self._today: Mark | None = None
        self._crowded = Mark("extra-days", 0, False)
        self._closed_jump = self._jump = 0  # the newest suspect day: before today, and with it
        self._day = self._high = self._low = self._old_high = self._old_low = 0
        self._gap = False
        self._huge = self._was_huge = False  # far beyond the usual, whatever the cause
        self._returned = False  # whether today takes a huge yesterday back
        self._split = self._usual = self._old_usual = nan
        self._older: int | None = None  # the mid-range before a huge yesterday, doubled

    def advance(self, back: int, usual: float) -> None:
        """Move on to the next bar, which has `back` bars after it. Call `revise` next.

        `usual` is the reach to expect of that bar.
        """
        prices = self._prices
        if (closed := self._yesterdays()) is not None:
            self._closed = [closed, *[mark for mark in self._closed if mark.flaw != closed.flaw]]
        self._yesterday, self._closed_jump, self._was_huge = self._today, self._jump, self._huge
        earlier = prices.count - 1 - back
        if self._huge:
            self._older = prices.middle(back + 2) if earlier > 1 else None
        self._old_usual = self._usual
        if earlier >= _FIRST_BARS:
            self._usual = usual
        elif not self._day:
            self._usual = _with_hindsight(prices)
        before, self._day = self._day, self._days[earlier]
        if before:
            self._old_high, self._old_low = self._high, self._low
            self._gap = self._day - before > 1 and self._is_gap(before)
            self._split = self._splits.get(self._day, nan) if self._splits else nan
        else:
            self._old_high, self._old_low = prices.high(back), prices.low(back)
        counted = self._five_day_week and earlier >= _CROWD - 1
        if counted and self._day - self._days[earlier - _CROWD + 1] < 21:
            self._crowded.day = self._day

    def revise(self, high: int, low: int) -> None:
        """Set today's high and low, and judge the bar."""
        old_high, old_low, scale = self._old_high, self._old_low, self._scale
        self._high, self._low = high, low
        apart = (low > old_high and scale.far_above(low, old_high)) or (
            old_low > high and scale.far_above(old_low, high)
        )
        self._jump = self._day if apart and self._day not in self._accepted else self._closed_jump
        previous, middle = old_high + old_low, high + low
        self._huge = spike = self._beyond(high, low, previous, self._usual)
        self._returned = False
        if self._was_huge:
            # The way back from a bad bar is as far as the way there, but no fault of today's.
            older = self._older
            if older is None:
                older = min(max(middle, old_low + old_low), old_high + old_high)
            self._returned = abs(middle - older) < abs(middle - previous)
            spike = spike and self._beyond(high, low, older, self._old_usual)
        wide = spike and self._beyond(high, low, middle, self._usual)
        if not isnan(self._split) and self._splits_twice(previous, middle, apart):
            self._today = Mark("double-split", self._day, False)
        elif not (spike or self._gap) or self._day in self._accepted:
            self._today = None
        else:
            self._today = Mark("gap" if self._gap and not wide else "spike", self._day, wide)

    def flaw(self, oldest: int, kind: Flaw | None = None) -> Mark | None:
        """The newest flaw, of this kind or any, in a window that begins on the day `oldest`.

        Extra days come last: they are always the newest, and would hide every other flaw.
        """
        if self._today is not None and _matches(self._today, oldest, kind):
            return self._today
        yesterday = self._yesterdays()
        if yesterday is not None and _matches(yesterday, oldest, kind):
            return yesterday
        for mark in self._closed:
            if _matches(mark, oldest, kind):
                return mark
        return self._crowded if _matches(self._crowded, oldest, kind) else None

    def suspect(self, oldest: int) -> int:
        """The day of the newest split-sized jump after the day `oldest`, or 0."""
        return self._jump if self._jump > oldest else 0

    def _yesterdays(self) -> Mark | None:
        """Yesterday's flaw. If today takes its jump back, it was a stray bar, and no mere gap."""
        mark = self._yesterday
        if mark is None or not self._returned:
            return mark
        return Mark("spike" if mark.flaw == "gap" else mark.flaw, mark.day, True)

    def _beyond(self, high: int, low: int, middle: int, usual: float) -> bool:
        """Whether a bar reaches a spike's distance from a mid-range, which is given doubled."""
        if usual == 0:  # the price has never moved, so only a split's distance says anything
            return self._scale.far_above(max(high, middle // 2), min(low, middle // 2))
        return float(reach(high, low, middle)) > 2 * _SPIKE * usual

    def _splits_twice(self, previous: int, middle: int, apart: bool) -> bool:
        """Whether today's declared split opens a jump of its own size."""
        size = log(self._split)
        if not abs(self._scale.growth(previous // 2, middle // 2) - size) < abs(size) / 3:
            return False
        return apart or float(abs(middle - previous)) > 2 * _SPLIT_JUMP * self._usual

    def _is_gap(self, before: int) -> bool:
        if self._calendar is not None:
            first, last = date.fromordinal(before), date.fromordinal(self._day)
            missing = self._calendar.missing_between(first, last)
            if missing is not None:
                return missing
        return _weekdays_to(self._day - 1) - _weekdays_to(before) > _LONGEST_BREAK


def _matches(mark: Mark, oldest: int, kind: Flaw | None) -> bool:
    return mark.affects(oldest) and (kind is None or kind == mark.flaw)


def _weekdays_to(day: int) -> int:
    """How many weekdays there are up to an ordinal, of which 1 is a Monday."""
    return day // 7 * 5 + min(day % 7, 5)


def _with_hindsight(prices: Prices) -> float:
    """The median reach of a symbol's first bars, which one or two bad ones cannot sway."""
    first = prices.count - 1
    reaches = [
        reach(prices.high(back), prices.low(back), prices.middle(back + 1))
        for back in range(max(prices.count - HINDSIGHT_BARS, 0), first)
    ]
    moved = sorted([each for each in reaches if each])
    return float(moved[len(moved) // 2]) / 2 if len(moved) >= _FIRST_BARS else nan
