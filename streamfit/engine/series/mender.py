"""The mender stands between a symbol's ticks and its series, and applies its mends to them.

engine/mend.py says what a mend is. The mender also drops *idle* polls, which change nothing.

| A tick                      | On a mended day                  | If it changes nothing |
|-----------------------------|----------------------------------|-----------------------|
| plain                       | is stored as it is               | is a sign of life     |
| read through a shape        | is stored as the mend reads it   | is a sign of life     |
| marked "poll"               | is stored as the mend reads it   | is nothing at all     |
| of `fix`, or of a restore   | is stored, and replaces the mend | has its result sent   |
"""

from collections.abc import Sequence
from datetime import date, timedelta
from enum import IntEnum
from typing import cast

from streamfit.engine.bar import Bar, updated
from streamfit.engine.mend import MAX_MENDS, DayPrices, Marked, Mend, accepted_days, prices_of
from streamfit.engine.series.series import Series
from streamfit.engine.series.splits import split_of
from streamfit.engine.tick import Change, Deletion, Split, Tick, checked_tick
from streamfit.errors import BadTick


class News(IntEnum):
    """What some ticks meant for their symbol. Each level includes those before it."""

    NONE = 0
    MENDED = 1
    """The symbol must be fitted again, but nothing shows that its feed is alive."""
    SEEN = 2
    """Its feed is alive."""
    FRESH = 3
    """Its newest bar is new, or has moved."""


NONE, MENDED, SEEN, FRESH = News  # a look-up in the class would slow every tick


class Mender:
    """One symbol's series, with the mends that its ticks must pass."""

    __slots__ = ("_by_day", "mends", "series")

    def __init__(self, series: Series, mends: tuple[Mend, ...] = ()) -> None:
        self.series = series
        self.mends = mends
        """The mends, oldest first. The engine stores them whenever this is a new object."""
        self._by_day = {mend.day: mend for mend in mends}

    def apply(
        self, changes: Sequence[Change | Marked], order: int, late: bool, shaped: bool
    ) -> tuple[News, BadTick | None]:
        """Apply some of a message's ticks, up to any that is refused, and give that refusal too.

        `order` and `late` are as for `Series.apply`. `shaped` ticks were read through a shape.
        """
        news = NONE
        try:
            for change in changes:
                if type(change) is Marked or change.day in self._by_day or change.day is None:
                    break
            else:
                return self._store(cast("Sequence[Change]", changes), order, late), None
            for change in self._without_idle_polls(changes):
                news = max(news, self._take(change, order, late, shaped))
        except BadTick as refusal:
            return news, refusal
        return news, None

    def _without_idle_polls(self, changes: Sequence[Change | Marked]) -> Sequence[Change | Marked]:
        """The ticks less most idle polls. With one read, it disposes of a repeated history."""
        polls = {each.day: each for each in changes if type(each) is Marked and each.mark == "poll"}
        if len(polls) < len(changes):
            return changes
        bars = self.series.newest(len(polls), max(polls) + timedelta(1))
        read_from = bars[0].day if len(bars) == len(polls) else date.min
        held = {bar.day: bar for bar in bars}
        return [
            poll
            for day, poll in polls.items()
            if day < read_from or day in self._by_day or not _holds(held.get(day), poll.change)
        ]

    def _take(self, tick: Change | Marked, order: int, late: bool, shaped: bool) -> News:
        """Apply one tick. A tick from `fix` or from a restore first changes the day's mend."""
        if not isinstance(tick, Marked):
            return self._take_fed(tick, order, late, obeys=shaped, polled=False)
        if tick.mark == "poll" and tick.change:
            return self._take_fed(tick.change, order, late, obeys=True, polled=True)
        mend = self._by_day.get(tick.day) or Mend(tick.day)
        if late and mend.order > order:
            return NONE
        mend, changes = self._decided(mend, tick)
        self._keep(mend._replace(order=order))
        news = self._store(changes, order, late)
        restores = isinstance(tick.mark, Mend)
        return max(news, MENDED) if restores else MENDED

    def _decided(self, mend: Mend, tick: Marked) -> tuple[Mend, list[Change]]:
        """The day's mend after a tick of `fix` or of a restore, and the changes to its bar."""
        day, mark, change = tick
        changes, held = [change] if change else [], self.series.bar(day)
        if isinstance(mark, Mend):
            return mark, changes
        if mark == "accept":
            if held is None:
                raise BadTick("missing", "that day has no bar; accept the one that the flaw names")
            return mend._replace(accepted=True), []
        if mark == "undo":
            if day not in self._by_day:
                raise BadTick("missing", "that day has no mend or acceptance to undo")
            return Mend(day), self._towards(day, mend.unmended, mend.split) if mend.corrects else []
        if isinstance(change, Split):
            return mend, changes
        if not mend.corrects:
            mend = mend._replace(unmended=held and prices_of(held))
        given = prices_of(change) if isinstance(change, Tick) else None
        if held is not None:
            split, until = (None, None) if given else (split_of(held), held.last)
            mend = mend._replace(split=split, until=until)
        return mend._replace(replaced=mend.unmended, given=given), changes

    def _take_fed(
        self, change: Change, order: int, late: bool, *, obeys: bool, polled: bool
    ) -> News:
        """Apply a tick from anyone but `fix`. `obeys` says whether it is subject to a mend."""
        mends, changes = self.mends, [change]
        if change.day is None:
            self._by_day = {each.day: each for each in mends if late and each.order > order}
            self._list_mends()
            return max(self._store(changes, order, late), MENDED if mends else NONE)
        mend = self._by_day.get(change.day)
        if isinstance(change, Split):
            if polled and self.series.split_on(change.day) == change.ratio:
                return NONE
        elif mend is not None and mend.corrects:
            changes = self._on_mended_day(mend, change, order, late, obeys=obeys)
        elif polled and isinstance(change, Deletion):
            changes = self._towards(change.day, None)
        if polled:
            changes = [it for it in changes if not _holds(self.series.bar(change.day), it)]
            if not changes and self.mends is mends:
                return NONE
        news = self._store(changes, order, late)
        return news if self.mends is mends else max(news, MENDED)

    def _on_mended_day(
        self, mend: Mend, change: Tick | Deletion, order: int, late: bool, *, obeys: bool
    ) -> list[Change]:
        """What to store for a tick on a mended day. It also updates the mend's `unmended`."""
        unmended = _after(mend.unmended, change)
        whole = isinstance(change, Deletion) or _is_whole(change)
        if unmended != mend.unmended and not (late and mend.order > order):
            if obeys and whole and all(bar.day < mend.day for bar in self.series.newest(1)):
                mend = mend.following(unmended)
            self._keep(mend._replace(unmended=unmended))
        if not obeys:
            return [change]
        if isinstance(change, Deletion):
            return self._towards(mend.day, mend.of_bar(None))
        if whole:
            return self._towards(mend.day, mend.of_bar(unmended), change.split)
        return [part] if (part := mend.of_part(change)) else []

    def _towards(
        self, day: date, prices: DayPrices | None, split: float | None = None
    ) -> list[Change]:
        """The changes that give a day these prices, or no bar. They keep a declared split."""
        if prices is not None:
            return [checked_tick(self.series.spec.scale, day, *prices, split)]
        if (held := self.series.bar(day)) is None:
            return []
        ratio = split_of(held)
        return [Deletion(day), Split(day, ratio)] if ratio else [Deletion(day)]

    def _store(self, changes: Sequence[Change], order: int, late: bool) -> News:
        """Give changes to the series as they are, and say what they meant for it."""
        series = self.series
        moves = series.moves
        wrote = series.apply(changes, order, late)
        if series.moves != moves:
            return FRESH
        return SEEN if wrote or not late else NONE

    def _keep(self, mend: Mend) -> None:
        """Make this the day's mend or, if it says nothing, leave the day with none."""
        by_day = self._by_day
        if not mend.corrects:
            mend = Mend(mend.day, accepted=mend.accepted, order=mend.order)
        if mend.corrects or mend.accepted:
            if mend.day not in by_day and len(by_day) >= MAX_MENDS:
                raise BadTick(
                    "limit",
                    f"the symbol already has {MAX_MENDS:,} mended or accepted days; withdraw one "
                    "with `streamfit fix --undo`, or send corrections with `streamfit publish`",
                )
            by_day[mend.day] = mend
        else:
            by_day.pop(mend.day, None)
        self._list_mends()

    def _list_mends(self) -> None:
        self.mends = tuple(self._by_day[day] for day in sorted(self._by_day))
        self.series.accept(accepted_days(self.mends))


def _holds(held: Bar | None, change: Change | None) -> bool:
    """Whether a day that has this bar, or none, is already as the tick or deletion has it."""
    if not isinstance(change, Tick):
        return held is None and isinstance(change, Deletion)
    if held is None:
        return False
    bar = change if change.moment is None else updated(held, change, held.order)
    return bar[1:5] == held[1:5] and change.split in (None, held.split)


def _is_whole(tick: Tick) -> bool:
    """Whether the tick is a whole day's bar, and not a trade or a shorter bar."""
    return tick.moment is None or (tick.moment.midnight and not tick.widens)


def _after(prices: DayPrices | None, change: Tick | Deletion) -> DayPrices | None:
    """A day's prices after one more tick."""
    if isinstance(change, Deletion):
        return None
    return prices_of(updated(prices and Bar(change.day, *prices), change))
