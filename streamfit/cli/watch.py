"""`streamfit watch`: follows the daemon's output on the broker, in a terminal or a pipe."""

import asyncio
from contextlib import ExitStack
from fnmatch import fnmatchcase

import click

from streamfit.cli.display.columns import SORTS, Order
from streamfit.cli.display.live_table import LiveTable
from streamfit.cli.display.received import Received
from streamfit.cli.flags.settings import CONNECTING, with_settings
from streamfit.mqtt.connection import Connection
from streamfit.mqtt.errors import BrokerError
from streamfit.mqtt.reconnect import until_done
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.signals import stop_on_signals, unless_stopped
from streamfit.settings import Settings


@click.command()
@click.option(
    "--symbol", "patterns", multiple=True, metavar="S", help="Only these, such as 'EUR*'."
)
@click.option("--window", "sizes", multiple=True, type=int, metavar="N", help="Only this window.")
@click.option(
    "--sort",
    type=click.Choice(SORTS),
    help="The column to sort by. Figures go highest first. [default: symbol, with alerts, "
    "flaws and old rows first if not all rows fit]",
)
@click.option("--reverse", is_flag=True, help="Sort the other way.")
@with_settings(*CONNECTING)
def watch(
    settings: Settings,
    patterns: tuple[str, ...],
    sizes: tuple[int, ...],
    sort: str | None,
    reverse: bool,
) -> None:
    """Show the results, alerts, flaws and troubles live, until Ctrl-C.

    If not all rows fit, it shows one window: w shows the next, and the up, down and page keys
    scroll. The right arrow key swaps the price's columns for those that had no room.

    In a pipe, print a line for each result, and the rest to standard error.

    \b
    streamfit watch --window 20 --sort surprise
    """

    def wanted(symbol: str, window: int | None) -> bool:
        named = any(fnmatchcase(symbol, pattern) for pattern in patterns or ["*"])
        return named and (not sizes or window is None or window in sizes)

    async def main() -> None:
        received = Received(settings.topics, wanted)
        table = LiveTable(received, Order(sort, reverse))
        await unless_stopped(stop_on_signals(), _watch(settings, received, table))

    asyncio.run(main())


async def _watch(settings: Settings, received: Received, table: LiveTable) -> None:
    """Show what arrives. Only the first connection may fail; after that it reconnects for ever."""
    backoff, showing = Backoff(), False

    async def follow(link: Connection) -> None:
        nonlocal showing
        await received.subscribe(link)
        if not showing:
            screen.enter_context(table.showing())
            showing = True
        backoff.reset()
        table.outage = None
        table.print_held()
        await table.follow(link)

    def on_hang_up(error: BrokerError) -> None:
        if not showing:
            raise error
        table.outage = str(error)

    with ExitStack() as screen:
        await until_done(settings, follow, on_hang_up, backoff)
