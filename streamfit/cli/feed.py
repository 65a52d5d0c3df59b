"""`streamfit feed`"""

import asyncio

import click
from pydantic import TypeAdapter, ValidationError

from streamfit.cli.flags.settings import CONNECTING, positive, with_settings
from streamfit.engine.tick import checked_symbol
from streamfit.feed.running import run_feed
from streamfit.runtime.signals import stop_on_signals
from streamfit.setting_types import Seconds
from streamfit.settings import Settings
from streamfit.settings.feeds import Feed


def _span(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    try:
        return None if text is None else TypeAdapter(Seconds).validate_python(text)
    except ValidationError:
        raise click.BadParameter("give a span such as 90s or 5m") from None


@click.command()
@click.argument("source")
@click.argument("symbols", nargs=-1, metavar="[SYMBOL]...")
@click.option(
    "--every",
    type=float,
    callback=positive,
    metavar="SECONDS",
    help="Ask for each symbol this often, at most. [default: 10, or 60 for yahoo]",
)
@click.option(
    "--send",
    "messages",
    multiple=True,
    metavar="TEXT",
    help="For a WebSocket: send this at each connection. Repeatable.",
)
@click.option("--topic", metavar="TOPIC", help="For a WebSocket: where to publish its messages.")
@click.option("--ping", metavar="TEXT", help="For a WebSocket: send this every 20 s.")
@click.option(
    "--idle",
    callback=_span,
    metavar="SPAN",
    help="For a WebSocket: connect again after this long with no data, such as 5m.",
)
@with_settings(*CONNECTING)
def feed(
    settings: Settings,
    source: str,
    symbols: tuple[str, ...],
    every: float | None,
    messages: tuple[str, ...],
    topic: str | None,
    ping: str | None,
    idle: float | None,
) -> None:
    """Keep a vendor's bars flowing to the broker, until Ctrl-C.

    SOURCE is a ccxt exchange, yahoo, or a ws:// or wss:// URL. In the URL and in --send,
    ${NAME} stands for an environment variable and ${file:PATH} for a file's text: use them
    for keys, which then stay out of the logs.

    \b
    streamfit feed binance BTC/USDT ETH/USDT
    streamfit feed yahoo AAPL ^GSPC
    streamfit feed wss://stream.example/v2 --topic vendor/bars --send '{"key": "${KEY}"}'
    """
    if source.startswith(("ws://", "wss://")):
        if symbols or every:
            raise click.UsageError("a WebSocket takes no SYMBOL or --every; subscribe with --send")
        if not topic or not topic.isprintable() or "+" in topic or "#" in topic:
            raise click.UsageError("a WebSocket needs --topic, with no + or # in it")
        chosen = Feed.model_construct(source=source, send=messages, ping=ping, idle=idle)
    else:
        if "://" in source or messages or topic or ping or idle:
            raise click.UsageError(
                "URLs, --send, --topic, --ping and --idle are only for ws:// and wss://"
            )
        if not symbols:
            raise click.UsageError("name at least one SYMBOL")
        named = [checked_symbol(each, settings.limits.symbol_length) for each in symbols]
        chosen = Feed.model_construct(
            source=source.lower(), symbols=tuple(dict.fromkeys(named)), every=every
        )

    async def main() -> None:
        # Each problem is in the log too, so there is nobody further to report it to.
        await run_feed(settings, chosen, stop_on_signals(), lambda *_: None, topic)

    asyncio.run(main())
