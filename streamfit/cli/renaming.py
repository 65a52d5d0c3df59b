"""The first half of `fix --rename`: reading a symbol from the store, and sending it as another."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date

from streamfit.cli.export import stored
from streamfit.engine.bar import Bar
from streamfit.engine.mend import Marked, Mend, with_mends
from streamfit.engine.tick import Split
from streamfit.errors import StreamfitError
from streamfit.phrases import quoted
from streamfit.sending.tick_messages import AnyTick
from streamfit.settings import Settings

Send = Callable[[Sequence[AnyTick]], None]
"""Has the daemon store ticks under the new name, or raises `StreamfitError`."""

_ROUNDS = 5
"""How often a rename copies what is new, since ticks may still come under the old name."""


def copy_symbol(settings: Settings, old: str, new: str, send: Send) -> None:
    """Give the new symbol the bars, splits and mends of the old one, for days that have none."""
    own, own_mends = _held(settings, new)
    copied = dict[date, Bar | Split]()
    for _ in range(_ROUNDS):
        bars, mends = _held(settings, old)
        if not bars:
            raise StreamfitError(f"the store has no bars for {quoted(old)}")
        fresh = list(_lacking(own, [bar for day, bar in bars.items() if copied.get(day) != bar]))
        if not fresh:
            lacking = [mend for day, mend in mends.items() if day not in own_mends]
            _copy_mends(settings, new, lacking, own, send)
            return
        send(fresh)
        if not _held(settings, new)[0].keys() >= bars.keys():
            raise StreamfitError(
                f"the bars were copied, but from a store that is not this daemon's, so "
                f"{quoted(old)} was kept; name the right one with --state-dir or --cluster"
            )
        copied = bars
    raise StreamfitError(f"ticks keep coming for {quoted(old)}; stop its feed, and try again")


def _copy_mends(
    settings: Settings, new: str, mends: list[Mend], own: Mapping[date, Bar | Split], send: Send
) -> None:
    """Store the mends under the new symbol, and apply them to the bars that were its `own`."""
    if not mends:
        return
    rows = with_mends([*_held(settings, new)[0].values(), *mends])
    ticks = [row for row in rows if isinstance(row, Marked)]
    ticks += [tick._replace(mark="poll") for tick in ticks if isinstance(own.get(tick.day), Bar)]
    send(ticks)


def _held(settings: Settings, symbol: str) -> tuple[dict[date, Bar | Split], dict[date, Mend]]:
    rows = [row for _, held in stored(settings, [symbol]).symbols for row in held]
    mends = {row.day: row for row in rows if isinstance(row, Mend)}
    return {row.day: row for row in rows if not isinstance(row, Mend)}, mends


def _lacking(own: Mapping[date, Bar | Split], old: Sequence[Bar | Split]) -> Iterator[Bar | Split]:
    """The `old` bars and splits that the new symbol lacks. Its feed may have begun already."""
    first = min((day for day, each in own.items() if isinstance(each, Bar)), default=None)
    for each in old:
        kept, ratio = own.get(each.day), each.split if isinstance(each, Bar) else each.ratio
        if kept is None:
            yield each
        elif isinstance(kept, Split):
            if isinstance(each, Bar):
                yield each._replace(split=kept.ratio)
        elif each.day == first and kept.split is None and ratio is not None:
            # All before it are the old symbol's bars, and so in the unit that this split divides.
            yield Split(each.day, ratio)
