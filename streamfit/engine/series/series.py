"""A series: one symbol's bars, as ticks, splits and deletions change them, and its results."""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date
from typing import Final

from streamfit.engine.bar import Bar, condensed, updated
from streamfit.engine.result import Flaw, Result
from streamfit.engine.series.ledger import Ledger, MemoryLedger
from streamfit.engine.series.splits import WaitingSplit, split_of, with_waiting
from streamfit.engine.series.tail import Tail
from streamfit.engine.spec import Spec
from streamfit.engine.tick import Change, Deletion, Split, Tick
from streamfit.errors import BadTick

MAX_WAITING: Final = 1000
"""How many of a symbol's splits may wait for their day's bar."""

_BULK: Final = 8
"""Once more than one in this many of a tail's bars have changed, building it anew is quicker."""


class Series:
    """One symbol's bars. It writes each change to the ledger, and fits only when asked for results.

    The fitting is done by a `Tail` of the newest bars. The tail is updated where it can be, and
    otherwise dropped and built again from the ledger.
    """

    def __init__(
        self,
        symbol: str | None,
        spec: Spec,
        ledger: Ledger,
        waiting: tuple[WaitingSplit, ...] = (),
        accepted: Collection[date] = (),
    ) -> None:
        self._symbol = symbol
        self._key = symbol or ""
        self.spec = spec
        self.waiting = waiting
        """Splits whose days have no bar, oldest first. The owner stores them with the ledger."""
        self.moves = 0
        """A count that rises when a newer bar comes, or the newest one changes."""
        self._accepted = accepted
        self._ledger = ledger
        self._depth = spec.depth
        self._tail: Tail | None = None
        self._changed: list[Bar] = []  # since the tail last caught up
        self._newest = self._read_newest()
        self._unwritten: Bar | None = None  # a run of ticks for the newest day is written once

    @property
    def empty(self) -> bool:
        """Whether it has no bar, and no split that waits for one."""
        return self._newest is None and all(split.ratio == 1 for split in self.waiting)

    def apply(self, changes: Sequence[Change], order: int = 0, late: bool = False) -> bool:
        """Apply one message's ticks, and say whether any of them wrote or deleted.

        `order` is the message's place in the order sent. `late` says that a message sent after it
        may have come first. Raises `BadTick`, and changes nothing, if too many splits would wait.
        """
        if len(self.waiting) + len(changes) > MAX_WAITING:
            self._check_room(changes)
        wrote = False
        for change in condensed(changes):
            if isinstance(change, Deletion):
                wrote |= self._delete(change.day, order)
            elif late and self._ledger.deleted_at(self._key, change.day) > order:
                continue
            elif isinstance(change, Tick):
                wrote |= self._take(change, order)
            else:
                wrote |= self._declare(change, order)
        self._write()
        return wrote

    def update(self, change: Change) -> Result | None:
        """Apply one tick, and return the first window's result if there is one."""
        if isinstance(change, Tick):
            self._take(change, 0)
            self._write()
        else:
            self.apply((change,))
        results = self.tail().results()
        return results[0] if results else None

    def put(self, bar: Bar) -> None:
        """Write a finished bar for a day that has none."""
        self._keep(bar, None)
        self._write()

    def accept(self, days: Collection[date]) -> None:
        """Take the spikes and gaps of these days, and of no others, as real."""
        if days != self._accepted:
            self._accepted, self._tail = days, None

    def bar(self, day: date) -> Bar | None:
        newest = self._newest
        if newest is None or day > newest.day:
            return None
        return newest if day == newest.day else self._ledger.bar(self._key, day)

    def newest(self, count: int, before: date = date.max) -> list[Bar]:
        """The last `count` bars before a day, oldest first."""
        return self._ledger.newest(self._key, count, before)

    def split_on(self, day: date) -> float | None:
        """The ratio that was declared for a day, whether or not it has a bar."""
        if (held := self.bar(day)) is not None:
            return held.split
        return None if (split := self._waiting_for(day)) is None else split.ratio

    def tail(self) -> Tail:
        """The newest bars and their estimators, brought up to date."""
        tail = self._tail
        if tail is None:
            bars = with_waiting(self.newest(self._depth), self.waiting)
            tail = self._tail = Tail(self._symbol, self.spec, bars, self._accepted)
        else:
            for bar in self._changed:
                tail.put(bar)
        self._changed.clear()
        return tail

    def results(self) -> list[Result]:
        """A result for each window, or none before the second bar."""
        return self.tail().results()

    def previous_vols(self) -> tuple[float | None, ...]:
        """Each window's `vol` on the day before the newest, if it was full then."""
        return tuple([window.rank.newest() for window in self.tail().windows()])

    def newest_flaw(self, window: int, kind: Flaw) -> date | None:
        """The day of a window's newest flaw of that kind, even if its result names another."""
        return self.tail().newest_flaw(window, kind)

    def prices(self) -> list[float]:
        """The fitted path through the bars of the longest window. O(N)."""
        return self.tail().path(self.newest(self.spec.windows[-1] + 1))

    def _take(self, tick: Tick, order: int) -> bool:
        held = self.bar(tick.day)
        bar = updated(held, tick, order)
        if held is None and self.waiting:
            bar = self._with_its_split(bar)
        if bar == held:
            return False
        self._keep(bar, held)
        return True

    def _keep(self, bar: Bar, held: Bar | None) -> None:
        """Put a bar in the place of `held`, and note what the tail must do to catch up."""
        newest = self._newest
        if newest is None or held is newest or bar.day > newest.day:
            if held is None:
                self._write()
            self._newest = self._unwritten = bar
        else:
            self._ledger.put(self._key, bar)
        if held is not None and _same_prices(bar, held):
            return
        if bar is self._newest:
            self.moves += 1
        if self._tail is None:
            return
        changed = self._changed
        resplit = split_of(bar) != split_of(held)
        if resplit or (held is None and self._moves_a_split(bar.day, newest)):
            self._tail = None
        elif changed and changed[-1].day == bar.day:
            changed[-1] = bar
        elif len(changed) * _BULK > self._depth:
            self._tail = None
        else:
            changed.append(bar)

    def _write(self) -> None:
        if self._unwritten is not None:
            self._ledger.put(self._key, self._unwritten)
            self._unwritten = None

    def _declare(self, split: Split, order: int) -> bool:
        """Put a split on its day's bar or, if there is none, among those that wait."""
        held = self.bar(split.day)
        if held is not None:
            withdrew = split.ratio == 1 and self._withdraw_before(split.day, order)
            # The bar keeps its order, or prices that were sent first but come later would be lost.
            if held.split == split.ratio or (order < held.order and held.split is not None):
                return withdrew
            self._keep(held._replace(split=split.ratio), held)
            return True
        new, old = WaitingSplit(split.day, split.ratio, order), self._waiting_for(split.day)
        if old is not None and (old.order > order or old == new):
            return False
        start = bisect_left(self.waiting, (split.day,))
        end = start if old is None else start + 1
        self.waiting = (*self.waiting[:start], new, *self.waiting[end:])
        if old is None or old.ratio != new.ratio:
            self._tail = None
        return True

    def _withdraw_before(self, day: date, order: int) -> bool:
        """Withdraw the splits that wait between this bar and the one before.

        They take effect at this bar, so a flaw tells the user to withdraw them under its day.
        """
        previous = self.newest(1, day)
        since = previous[0].day if previous else day
        days = [each.day for each in self.waiting if since < each.day < day]
        return sum([self._declare(Split(each, 1.0), order) for each in days]) > 0

    def _waiting_for(self, day: date) -> WaitingSplit | None:
        index = bisect_left(self.waiting, (day,))
        return next((each for each in self.waiting[index : index + 1] if each.day == day), None)

    def _with_its_split(self, bar: Bar) -> Bar:
        """Move the split that waited for this new bar, if one did, onto it."""
        split = self._waiting_for(bar.day)
        if split is None:
            return bar
        self.waiting = tuple([each for each in self.waiting if each is not split])
        self._tail = None
        newer = bar.split is None or split.order > bar.order
        return bar._replace(split=split.ratio) if newer else bar

    def _moves_a_split(self, day: date, newest: Bar | None) -> bool:
        """Whether a new bar may be the first after a waiting split's day, or the first before."""
        if not self.waiting or newest is None:
            return False
        passed = bisect_left(self.waiting, (day,)) - bisect_left(self.waiting, (newest.day,))
        return day < newest.day or passed > 0

    def _check_room(self, changes: Sequence[Change]) -> None:
        days = {change.day for change in changes if isinstance(change, Split)}
        days -= {split.day for split in self.waiting}
        if len(self.waiting) + len([day for day in days if self.bar(day) is None]) > MAX_WAITING:
            raise BadTick(
                "limit", f"over {MAX_WAITING:,} splits would have no bar; send the bars first"
            )

    def _delete(self, day: date | None, order: int) -> bool:
        self._write()
        held = self._newest if day is None else self.bar(day)
        removed = held is not None and held.order <= order
        if day is None and not removed:
            removed = any(bar.order <= order for bar in self.newest(self._depth))
        self._ledger.delete(self._key, day, order)
        self._newest = self._read_newest()
        kept = [each for each in self.waiting if each.order > order or day not in (None, each.day)]
        if not removed and len(kept) == len(self.waiting):
            return False
        self.waiting = tuple(kept)
        self._tail = None
        return True

    def _read_newest(self) -> Bar | None:
        return next(iter(self.newest(1)), None)


def _same_prices(bar: Bar, held: Bar) -> bool:
    """Whether two versions of a day have the same prices and split."""
    if bar.close != held.close or bar.high != held.high or bar.low != held.low:
        return False
    return bar.open == held.open and bar.split == held.split


def replay(
    symbol: str | None, spec: Spec, bars: Iterable[Bar], accepted: Collection[date] = ()
) -> Iterator[list[Result]]:
    """The results after each of a symbol's bars, which come oldest first and one a day."""
    series = Series(symbol, spec, MemoryLedger(), accepted=accepted)
    for bar in bars:
        series.put(bar)
        yield series.results()
