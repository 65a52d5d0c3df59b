"""`streamfit run`: the daemon or a cluster's node, with its dashboard."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamfit.cli.flags.settings import EVERY, with_settings
from streamfit.daemon.lifecycle import Daemon, open_daemon
from streamfit.errors import StreamfitError
from streamfit.pipeline.health import Health
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.runtime import build
from streamfit.runtime.garbage import collect_in_steps
from streamfit.runtime.logs import log
from streamfit.runtime.reload import Reloader
from streamfit.runtime.signals import reload_on_signal, stop_on_signals
from streamfit.settings import Settings

if TYPE_CHECKING:
    from streamfit.cluster.node import Node

_USUAL_FILE = Path("streamfit.toml")


@click.command()
@with_settings(*EVERY)
def run(settings: Settings) -> None:
    """Run the daemon: ticks in over MQTT, results out.

    With no --broker it starts a broker of its own. SIGTERM or Ctrl-C drains and exits.
    SIGHUP reloads [[feeds]], [[alerts]], [[notify]] and [health].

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
    named = given["config"] or os.environ.get("STREAMFIT_CONFIG")
    overlooked = not named and _USUAL_FILE.is_file()
    asyncio.run(_run(settings, Reloader(settings, given["config"], flags), overlooked))


async def _run(settings: Settings, reloader: Reloader, file_overlooked: bool) -> None:
    stop, hang_up = stop_on_signals(), reload_on_signal()
    collecting = asyncio.create_task(collect_in_steps())
    await asyncio.sleep(0)  # so that loading the store sets off no full collection
    if settings.http != "off" and not settings.cluster:
        # Import the web server while SQLite checks the store, which frees the interpreter.
        asyncio.get_running_loop().run_in_executor(None, import_module, "streamfit.web.server")
    async with _open(settings) as service, dashboard(settings, service.live, service.metrics):
        if file_overlooked:
            _warn_of_file(service.live.health)
        reloading = asyncio.create_task(_reload_on(hang_up, reloader, service))
        try:
            await service.run(stop)
        finally:
            reloading.cancel()
            collecting.cancel()
    log.info("stopped")


def _warn_of_file(health: Health) -> None:
    cause = f"{_USUAL_FILE} is in the working directory, but is not read"
    cure = f"to use it, start again with --config {_USUAL_FILE}"
    log.warning(cause, cure=cure)
    health.report("advice", cause, cure, "settings file")


async def _reload_on(request: asyncio.Event, reloader: Reloader, service: "Daemon | Node") -> None:
    """Reload at each request. A refusal is a trouble, since the next start may well fail too."""
    health = service.live.health
    while True:
        await request.wait()
        request.clear()
        try:
            waiting = await reloader.reload(service.reload)
        except Exception as error:  # whatever it is, the next request must still be heard
            # Only our own errors' words are known to quote no secret.
            reason = str(error) if isinstance(error, StreamfitError) else type(error).__name__
            log.error("not reloaded; the settings stay as they were", reason=reason)
            cause = f"the settings were not reloaded: {' '.join(reason.splitlines())}"
            health.report("settings", cause, "mend the file, and send SIGHUP again")
            continue
        health.clear("settings")
        if waiting:
            cause = f"the running daemon does not follow the file's {', '.join(waiting)}"
            health.report("advice", cause, "restart it", "restart")
        else:
            health.clear("advice", "restart")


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
