"""`streamfit demo`: replays bundled bars through a throwaway daemon."""

import asyncio
import socket
import sys
import threading
import webbrowser
from collections import defaultdict
from contextlib import suppress
from datetime import date
from functools import partial
from importlib.resources import as_file, files
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import structlog
from structlog.typing import EventDict

from streamfit.cli.display.columns import Order
from streamfit.cli.display.live_table import LiveTable
from streamfit.cli.display.received import Received
from streamfit.cli.display.screen import UNUSUAL
from streamfit.cli.flags.files import load_bars
from streamfit.cli.flags.settings import FITTING, positive, with_settings
from streamfit.cli.run import dashboard
from streamfit.daemon.lifecycle import open_daemon
from streamfit.engine.bar import Bar
from streamfit.ingest.files import ReadOptions
from streamfit.mqtt.connection import connect
from streamfit.pipeline.live_state import LiveState
from streamfit.runtime import logs
from streamfit.runtime.signals import stop_on_signals, unless_stopped
from streamfit.sending import sender
from streamfit.sending.tick_messages import message
from streamfit.settings import Settings

_CREDIT = "Real daily bars from Quandl WIKI Prices (public domain)."
_DAYS, _DAYS_ONCE = 290, 40
"""How many of the last days are replayed, without and with --once. Each span starts shortly before
a surprise on earnings and a rise of AAPL's vol, so that both rules are seen to fire."""

_LINGER = 40
"""An unusual day stays on show for as long as this many ticks take."""

_SPLITS = {
    ("AAPL", date(2000, 6, 21)): 2.0,
    ("AAPL", date(2005, 2, 28)): 2.0,
    ("MSFT", date(2003, 2, 18)): 2.0,
}


@click.command()
@click.option("--once", is_flag=True, help="Replay a few weeks and exit, with no browser.")
@click.option(
    "--rate",
    type=float,
    callback=positive,
    default=20,
    metavar="N",
    help="Ticks a second. [default: 20]",
)
@with_settings(*FITTING)
def demo(settings: Settings, once: bool, rate: float) -> None:
    """Replay real bars through a broker, the daemon and the dashboard.

    It all runs on free ports with throwaway state, until Ctrl-C.
    """
    with TemporaryDirectory(prefix="streamfit-demo-") as directory:
        settings = _throwaway(settings, Path(directory))
        logs.configure(settings)
        structlog.configure([_unless_in_table, *structlog.get_config()["processors"]])
        asyncio.run(_demo(settings, once, rate))


def _throwaway(settings: Settings, directory: Path) -> Settings:
    """The demo's settings. Only the user's way of fitting is kept, and no real broker or store."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    rules = [
        {"name": "high-vol", "window": settings.windows[0], "above": 0.4, "clear": 0.35},
        {"name": "surprise", "field": "surprise", "above": UNUSUAL},
    ]
    return Settings.model_validate(
        settings.model_dump(include={*FITTING, "embedded"})
        | {"listen": f"127.0.0.1:{port}", "http": "127.0.0.1:0", "state_dir": directory}
        | {"alerts": rules, "log_level": "warning"}
    )


def _unless_in_table(_logger: object, _level: str, line: EventDict) -> EventDict:
    """Drop the log's lines about alerts and flaws, which the table shows already."""
    if line["event"] in ("alert raised", "flaw"):
        raise structlog.DropEvent
    return line


async def _demo(settings: Settings, once: bool, rate: float) -> None:
    stop = stop_on_signals()
    async with (
        open_daemon(settings) as daemon,
        dashboard(settings, daemon.live, daemon.metrics) as url,
    ):
        click.echo(f"{_CREDIT}\nBroker:    {settings.broker_url}\nDashboard: {url}", err=True)
        if url and not once and sys.stdout.isatty():
            threading.Thread(target=_open_browser, args=[url], daemon=True).start()
        running = asyncio.create_task(daemon.run(stop))
        running.add_done_callback(lambda _: stop.set())
        try:
            await unless_stopped(stop, _replay(settings, daemon.live, once, rate))
        finally:
            stop.set()
            await running


def _open_browser(url: str) -> None:
    """Open the page, unless in a text browser, which would take the terminal from the table."""
    try:
        browser = webbrowser.get()
    except webbrowser.Error:
        return
    if Path(browser.name).name not in ("www-browser", "links", "elinks", "lynx", "w3m"):
        browser.open(url)


async def _replay(settings: Settings, live: LiveState, once: bool, rate: float) -> None:
    bars = await asyncio.to_thread(_bundled_bars, settings)
    days = _DAYS_ONCE if once else _DAYS
    earlier = {symbol: history[:-days] for symbol, history in bars.items()}
    later: defaultdict[date, dict[str, Bar]] = defaultdict(dict)
    for symbol, history in bars.items():
        for bar in history[-days:]:
            later[bar.day][symbol] = bar
    received = Received(settings.topics)
    table = LiveTable(received, Order())

    def shown(day: date) -> bool:
        """Whether all of a day's results have come. A symbol's first bar gives none."""
        results = {(each.symbol, each.window, each.date) for each in received.results.values()}
        fitted = [symbol for symbol in later[day] if bars[symbol][0].day < day]
        return all((each, size, day) in results for each in fitted for size in settings.windows)

    await live.serving()
    await sender.store(settings, earlier)
    async with connect(settings, "demo-feed") as feed, connect(settings, "demo-screen") as screen:
        await received.subscribe(screen)
        with table.showing():
            table.caption = f"replaying the last {days} days"
            table.print_held()
            for day, ticks in sorted(later.items()):
                for symbol, bar in ticks.items():
                    feed.send([message(settings.topics, symbol, [bar])])
                following = table.follow(screen, partial(shown, day))
                await asyncio.gather(feed.flush(), following, asyncio.sleep(len(ticks) / rate))
                if any((each.surprise or 0) > UNUSUAL for each in received.results.values()):
                    with suppress(TimeoutError):
                        await asyncio.wait_for(table.follow(screen), _LINGER / rate)
            table.caption = "replay finished" + "; the dashboard stays up until Ctrl-C" * (not once)
            if not once:
                await table.follow(screen)


def _bundled_bars(settings: Settings) -> dict[str, list[Bar]]:
    """The bundled bars by symbol, with the splits that the file leaves out."""
    with as_file(files("streamfit") / "data" / "stocks.csv.gz") as path:
        bars = load_bars(str(path), ReadOptions(), settings)
    return {
        symbol: [bar._replace(split=_SPLITS.get((symbol, bar.day))) for bar in history]
        for symbol, history in bars.items()
    }
