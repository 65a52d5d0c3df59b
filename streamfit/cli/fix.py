"""`streamfit fix`: corrects, deletes or renames a symbol's bars through the running daemon."""

import asyncio
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime

import click

from streamfit.cli.display import formats
from streamfit.cli.export import stored
from streamfit.cli.flags.settings import CONNECTING, with_settings
from streamfit.engine.bar import Bar
from streamfit.engine.result import Result
from streamfit.engine.tick import (
    Deletion,
    Split,
    checked_day,
    checked_split,
    checked_symbol,
    checked_tick,
)
from streamfit.errors import StreamfitError
from streamfit.mqtt.connection import connect
from streamfit.mqtt.reconnect import guest_id
from streamfit.phrases import quoted
from streamfit.sending import recipient, sender
from streamfit.sending.tick_messages import AnyTick
from streamfit.settings import Settings

_ROUNDS = 5
"""How often a rename copies what is new, since ticks may still come under the old name."""


def _ratio(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    new, colon, old = text.partition(":")
    try:
        return float(new) / float(old if colon else 1)
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter("give new shares for old, such as 4, 3:2 or 1:10") from None


@click.command()
@click.argument("symbol")
@click.argument("day", type=click.DateTime(["%Y-%m-%d"]), required=False, metavar="[DATE]")
@click.option("--high", type=float, metavar="PRICE", help="With --low: replace that day's bar.")
@click.option("--low", type=float, metavar="PRICE")
@click.option("--open", type=float, metavar="PRICE", help="Optional, in the new bar.")
@click.option("--close", type=float, metavar="PRICE", help="Optional, in the new bar.")
@click.option(
    "--split",
    callback=_ratio,
    metavar="RATIO",
    help="A split took effect that day: 4, 3:2 or 1:10. 1 withdraws it.",
)
@click.option("--delete", is_flag=True, help="Remove that day.")
@click.option("--rename", metavar="NEW", help="Move all bars to this symbol. It reads the store.")
@click.option("--forget", is_flag=True, help="Remove the symbol, with all its bars.")
@with_settings(*CONNECTING, "state_dir", "cluster")
def fix(
    settings: Settings,
    symbol: str,
    day: datetime | None,
    split: float | None,
    delete: bool,
    rename: str | None,
    forget: bool,
    **prices: float | None,
) -> None:
    """Mend a symbol's bars through the running daemon, and show its new results.

    \b
    streamfit fix ABC 2025-04-29 --high 97.75 --low 94.58
    streamfit fix ABC 2025-04-29 --delete
    streamfit fix ABC 2025-04-17 --split 4
    streamfit fix FB --rename META
    streamfit fix ABC --forget
    """
    checked_symbol(symbol, len(symbol))
    corrects = split is not None or any(price is not None for price in prices.values())
    if corrects + delete + forget + (rename is not None) != 1:
        raise click.UsageError("give prices or --split, or one of --delete, --rename and --forget")
    if (day is None) == (corrects or delete):
        raise click.UsageError("give the DATE" if day is None else "that takes no DATE")
    if rename == symbol:
        raise click.UsageError("the new name is the old one")
    change = Deletion(None) if day is None else _change(day.date(), split, delete, prices)

    before = asyncio.run(_results(settings, symbol))
    if rename is not None:
        asyncio.run(_results(settings, checked_symbol(rename, len(rename))))
        _copy(settings, symbol, rename)
    _store(settings, symbol, [change])
    after = asyncio.run(_results(settings, rename or symbol))
    click.echo(_outcome(symbol, rename, change, before, after), err=True)
    if after:
        write = formats.writer("table", sys.stdout, [rename or symbol])
        for result in after:
            write(result)
        for cure in formats.cures(after):
            click.echo(cure)


def _change(
    day: date, split: float | None, delete: bool, prices: dict[str, float | None]
) -> AnyTick:
    if delete:
        return Deletion(checked_day(day))
    high, low = prices["high"], prices["low"]
    if high is not None and low is not None:
        for name, price in prices.items():
            if price is not None and low <= high and not low <= price <= high:
                raise click.UsageError(f"--{name} {price} lies outside the range")
        # Every price is valid on this scale. The daemon judges them on the symbol's own.
        return checked_tick("price", day, high, low, prices["open"], prices["close"], split)
    if split is None or any(price is not None for price in prices.values()):
        raise click.UsageError("a day's bar is replaced whole, so give both --high and --low")
    return checked_split(day, split)


def _store(settings: Settings, symbol: str, ticks: Sequence[AnyTick]) -> None:
    report = asyncio.run(sender.store(settings, {symbol: ticks}))
    report.check()
    if report.stored < report.total:
        raise StreamfitError(report.summary())


def _copy(settings: Settings, old: str, new: str) -> None:
    def held(symbol: str) -> dict[date, Bar | Split]:
        return {each.day: each for _, each in stored(settings, [symbol])}

    own, copied = held(new), dict[date, Bar | Split]()
    for _ in range(_ROUNDS):
        bars = held(old)
        if not bars:
            raise StreamfitError(f"the store has no bars for {quoted(old)}")
        fresh = list(_lacking(own, [bar for day, bar in bars.items() if copied.get(day) != bar]))
        if not fresh:
            return
        _store(settings, new, fresh)
        if not held(new).keys() >= bars.keys():
            raise StreamfitError(
                f"the bars were copied, but from a store that is not this daemon's, so "
                f"{quoted(old)} was kept; name the right one with --state-dir or --cluster"
            )
        copied = bars
    raise StreamfitError(f"ticks keep coming for {quoted(old)}; stop its feed, and try again")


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


async def _results(settings: Settings, symbol: str) -> list[Result]:
    """The symbol's retained results. Raises if no daemon could confirm a fix of it."""
    topics = settings.topics
    async with connect(settings, guest_id()) as link:
        daemon = await recipient.find(link, topics)
        if daemon.kind != "confirms":
            cause = "no daemon is online" if daemon.kind == "absent" else "the daemon is too old"
            raise StreamfitError(f"{cause} at {link.url}, so a fix cannot be confirmed")
        if not symbol.startswith(prefix := daemon.prefix(topics.ticks(symbol))):
            raise StreamfitError(
                f"the daemon puts {quoted(prefix)} before each symbol on {topics.all_ticks}, so "
                f"{quoted(symbol)} would reach {quoted(prefix + symbol)}; give that name, or move "
                "the symbol_prefix to another filter"
            )
        wanted = [topics.result(symbol, window) for window in daemon.settings["windows"]]
        found = await link.retained(*wanted)
    return [Result.model_validate_json(found[topic]) for topic in wanted if found.get(topic)]


def _outcome(
    symbol: str, rename: str | None, change: AnyTick, before: list[Result], after: list[Result]
) -> str:
    name = quoted(symbol)
    if rename is not None:
        return f"Renamed {name} to {quoted(rename)}."
    if not before and not after:
        check = "Check its spelling, and whether this user may read them."
        if isinstance(change, Deletion):
            return f"Done, but {name} showed no results. {check}"
        undo = f"If the name was a slip: streamfit fix {shlex.quote(symbol)} --forget"
        return f"Stored, but {name} shows no results. {check}\n{undo}"
    if change.day is None:
        return f"Forgot {name}."
    if [each.model_dump(exclude={"steps"}) for each in before] == [
        each.model_dump(exclude={"steps"}) for each in after
    ]:
        return "Stored. No result has changed."
    if any(old.vol_close and not new.vol_close for old, new in zip(before, after, strict=False)):
        return "Stored. Estimates that need opens and closes are null without --open and --close."
    return "Stored."
