"""`streamfit run`: the daemon or a cluster's node, with its dashboard."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

import click

from streamfit.cli.flags.settings import EVERY, with_settings
from streamfit.daemon.lifecycle import Daemon, open_daemon
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.runtime import build
from streamfit.runtime.garbage import collect_in_steps
from streamfit.runtime.logs import log
from streamfit.runtime.reload import reload_on
from streamfit.runtime.signals import reload_on_signal, stop_on_signals
from streamfit.settings import Settings, load

if TYPE_CHECKING:
    from streamfit.cluster.node import Node


@click.command()
@with_settings(*EVERY)
def run(settings: Settings) -> None:
    """Run the daemon: ticks in over MQTT, results out.

    With no --broker it starts a broker of its own. SIGTERM or Ctrl-C drains and exits.
    SIGHUP reloads [[alerts]] and [[notify]].

    \b
    Send:    mosquitto_pub -q 1 -t streamfit/ticks/ABC \\
                 -m '{"date": "2024-03-01", "high": 105, "low": 99}'
    Receive: streamfit watch
    """
    if not build.compiled():
        log.info(build.NOT_COMPILED)
    given = click.get_current_context().params
    flags = {name: given[name] for name in EVERY}
    flags["cluster"] = flags["cluster"] and settings.cluster
    asyncio.run(_run(settings, partial(load, given["config"], flags)))


async def _run(settings: Settings, read_again: Callable[[], Settings]) -> None:
    stop, hang_up = stop_on_signals(), reload_on_signal()
    collecting = asyncio.create_task(collect_in_steps())
    await asyncio.sleep(0)  # so that loading the store sets off no full collection
    if settings.http != "off" and not settings.cluster:
        # Import the web server while SQLite checks the store, which frees the interpreter.
        asyncio.get_running_loop().run_in_executor(None, import_module, "streamfit.web.server")
    async with _open(settings) as service, dashboard(settings, service.live, service.metrics):
        reloading = asyncio.create_task(reload_on(hang_up, settings, read_again, service.reload))
        try:
            await service.run(stop)
        finally:
            reloading.cancel()
            collecting.cancel()
    log.info("stopped")


def _open(settings: Settings) -> AbstractAsyncContextManager["Daemon | Node"]:
    if not settings.cluster:
        return open_daemon(settings)
    from streamfit.cluster import open_node

    return open_node(settings)


@asynccontextmanager
async def dashboard(
    settings: Settings, live: LiveState, metrics: Metrics
) -> AsyncIterator[str | None]:
    """Serve the HTTP routes, unless they are off, and give their address."""
    if settings.http == "off":
        yield None
        return
    from streamfit.web import serve

    async with serve(settings, live, metrics) as url:
        log.info("dashboard", url=url)
        yield url
