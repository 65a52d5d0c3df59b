"""Mends: what `fix` did to a day, kept as a standing rule so that a feed does not undo it.

A mend says "when the feed gives this price, read that one". So the stored bar depends only on the
vendor's bar and the mend, however often and in whatever order the two come.
"""

import re
from collections.abc import Iterable
from datetime import date
from math import isclose
from typing import Literal, NamedTuple

from streamfit.engine.bar import Bar
from streamfit.engine.tick import Change, Deletion, Split, Tick, checked_split, checked_tick
from streamfit.errors import BadTick
from streamfit.phrases import quoted

MAX_MENDS = 1000
"""How many of a symbol's days may be mended or accepted. All are rewritten with its summary."""

DayPrices = tuple[float, float, float | None, float | None]
"""A bar's high, low, open and close."""

_NOISE = 1e-6
"""Prices this close are the same. Yahoo gives 97.51 at one time, and 97.510002 at another."""

_NO_DAYS = frozenset[date]()  # shared by all symbols, to save memory
_TEXT = re.compile(r"(?:from=(\S+) to=(\S+)(?: now=(\S+))?(?: split=(\S+))?(?: |$))?(accepted)?")


class Mend(NamedTuple):
    """A day that `fix` has corrected, accepted or both. In place of prices, None means no bar."""

    day: date
    replaced: DayPrices | None = None
    """The bar that `fix` replaced."""
    given: DayPrices | None = None
    """The bar that `fix` put in its place."""
    unmended: DayPrices | None = None
    """The bar that the day would have now without the mend, and gets back at an undo."""
    split: float | None = None
    """The split that was deleted along with the bar."""
    accepted: bool = False
    """Whether the day's spike or gap is real."""
    until: int | None = None
    """The latest moment in a deleted bar. A trade or short bar up to then is only a repeat."""
    order: int = 0
    """The place, in the order sent, of the message of `fix` that last changed it."""

    @property
    def corrects(self) -> bool:
        """Whether it changes the day's bar, and does not only accept it."""
        return self.replaced != self.given

    def of_bar(self, fed: DayPrices | None) -> DayPrices | None:
        """What to store when the feed gives this bar for the whole day, or says that it has none.

        >>> mend = Mend(date(2025, 3, 3), (900, 99, 100, 900), (105, 99, None, None))
        >>> mend.of_bar((900, 98, 100, 900))
        (105, 98, 100, None)
        >>> mend.of_bar((900, 98, 100, 106))
        (106, 98, 100, 106)
        >>> mend.of_bar((104, 98, 100, 103))
        (104, 98, 100, 103)
        """
        if fed is None or self.replaced is None:
            return self.given if fed == self.replaced else fed
        if self.given is None:
            return None if all(map(_same, fed[:2], self.replaced)) else fed
        prices, changed = [], []
        for price, old, new in zip(fed, self.replaced, self.given, strict=True):
            if _same(price, old):
                price = price if new is None else new
            elif price is not None:
                changed.append(price)
            prices.append(price)
        # Where a mended price and one that the vendor has changed conflict, the vendor's holds.
        high = max(each for each in (prices[0], *changed) if each is not None)
        low = min(each for each in (prices[1], *changed) if each is not None)
        open, close = (None if _outside(each, high, low) else each for each in prices[2:])
        return high, low, open, close

    def following(self, fed: DayPrices | None) -> "Mend":
        """The mend of a day that is still trading, once the feed's bar has become `fed`.

        A deleted bar that has only made a new high or low still has its bad print, so it stays
        deleted. But a flat bar was a placeholder, and gives way to any other.
        """
        if self.given or not (fed and self.replaced):
            return self
        (high, low), (top, bottom) = fed[:2], self.replaced[:2]
        grew = (high > top and _same(low, bottom)) or (low < bottom and _same(high, top))
        return self._replace(replaced=fed) if grew and top > bottom else self

    def of_part(self, tick: Tick) -> Tick | None:
        """A feed's trade or short bar, less any replaced price. None if nothing is left."""
        if self.until is not None and tick.moment and tick.moment.micros <= self.until:
            return None
        old, new = self.replaced, self.given
        bad = [price for price in old[:2] if _outside(price, *new[:2])] if old and new else []
        high, low, open, close = (
            None if any(_same(price, each) for each in bad) else price for price in prices_of(tick)
        )
        left = [price for price in (high, low, open, close) if price is not None]
        return Tick(tick.day, max(left), min(left), open, close, *tick[5:]) if left else None

    def text(self) -> str:
        """The mend as it stands in an export. `read_mend` is the reverse."""
        words = []
        if self.corrects:
            words = [f"from={_written(self.replaced)}", f"to={_written(self.given)}"]
            if self.unmended != self.replaced:
                words.append(f"now={_written(self.unmended)}")
            if self.split is not None:
                words.append(f"split={self.split}")
        return " ".join([*words, "accepted"] if self.accepted else words)


Mark = Literal["poll", "mend", "accept", "undo"] | Mend
"""Why a tick was sent: by a polling feed, by one of `fix`'s uses, or to restore this mend."""


class Marked(NamedTuple):
    """A tick with a mark: the key `streamfit`, by which our own senders say why they sent it."""

    day: date
    mark: Mark
    change: Change | None = None
    """None for an accept or an undo."""


def prices_of(bar: Bar | Tick) -> DayPrices:
    return bar.high, bar.low, bar.open, bar.close


def accepted_days(mends: Iterable[Mend]) -> frozenset[date]:
    return frozenset(mend.day for mend in mends if mend.accepted) or _NO_DAYS


def read_mark(day: date, text: str) -> Mark:
    """The mark for a value of the key `streamfit`. Raises `BadTick` if the text is no mark."""
    match text:
        case "poll" | "mend" | "accept" | "undo":
            return text
    return read_mend(day, text)


def mark_text(mark: Mark) -> str:
    return mark if isinstance(mark, str) else mark.text()


def read_mend(day: date, text: str) -> Mend:
    """The mend in a cell of an export. Raises `BadTick` if the text is no mend."""
    try:
        if match := _TEXT.fullmatch(text.strip()):
            replaced, given, unmended, split, accepted = match.groups()
            bars = [_read(day, each) for each in (replaced, given, unmended or replaced)]
            ratio = checked_split(day, float(split)).ratio if split else None
            mend = Mend(day, bars[0], bars[1], bars[2], ratio, bool(accepted))
            if mend.corrects or mend.accepted:
                return mend
    except ValueError:
        pass
    raise BadTick("type", f"{quoted(text)} is not a mend as `streamfit export` writes one")


def with_mends(held: Iterable[Bar | Split | Mend]) -> list[Bar | Split | Marked]:
    """The ticks that restore what a symbol holds, by day. Each mend rides on its day's tick."""
    rows = list(held)
    mends = {each.day: each for each in rows if isinstance(each, Mend)}
    ticks: list[Bar | Split | Marked] = []
    for row in rows:
        if not isinstance(row, Mend):
            mend = mends.pop(row.day, None)
            ticks.append(row if mend is None else Marked(row.day, mend, _as_change(row)))
    ticks += [Marked(day, mend, Deletion(day)) for day, mend in mends.items()]
    return sorted(ticks, key=lambda tick: tick.day)


def _same(one: float | None, other: float | None) -> bool:
    return one is other if one is None or other is None else isclose(one, other, rel_tol=_NOISE)


def _outside(price: float | None, high: float, low: float) -> bool:
    return price is not None and not _same(price, min(max(price, low), high))


def _as_change(row: Bar | Split) -> Change:
    return Tick(row.day, *prices_of(row), row.split) if isinstance(row, Bar) else row


def _written(prices: DayPrices | None) -> str:
    return "/".join("" if each is None else repr(each) for each in prices) if prices else "none"


def _read(day: date, text: str | None) -> DayPrices | None:
    if text is None or text == "none":
        return None
    high, low, *others = text.split("/")
    open, close = (float(each) if each else None for each in others)
    return prices_of(checked_tick("price", day, float(high), float(low), open, close))
