"""Tries again the publications that the broker would not take."""

import asyncio
import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from streamfit.mqtt.connection import Connection, connect
from streamfit.mqtt.errors import BrokerError
from streamfit.runtime.backoff import Backoff
from streamfit.settings import Settings

_FIRST_SECONDS, _MOST_SECONDS = 1, 30
_AT_ONCE = 1000


@asynccontextmanager
async def retrying(settings: Settings, client_id: str, outlet: Connection) -> AsyncIterator[None]:
    """Within this, what the outlet holds undelivered is retried. `client_id` is the outlet's."""
    task = asyncio.create_task(_retry(settings, f"{client_id}-retry", outlet))
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


async def _retry(settings: Settings, client_id: str, outlet: Connection) -> None:
    backoff, undelivered = Backoff(_FIRST_SECONDS, _MOST_SECONDS), outlet.undelivered
    while outlet.error is None:
        before = len(undelivered)
        await asyncio.sleep(backoff.delay())
        if not before or len(undelivered) < before:
            backoff.reset()
        if undelivered.held:
            outlet.publish_queue.retry(_AT_ONCE)
            with suppress(BrokerError):
                await _try_set_aside(settings, client_id, outlet)


async def _try_set_aside(settings: Settings, client_id: str, outlet: Connection) -> None:
    """Try what made the broker hang up, on a spare connection and in random order."""
    undelivered = outlet.undelivered
    keys = [key for key in undelivered.held if key in undelivered.set_aside]
    if not keys:
        return
    random.shuffle(keys)
    async with connect(settings, client_id) as link:
        for key in keys:
            outlet.check()
            if (tried := undelivered.held.get(key)) is None:
                continue
            denied = link.denied
            link.send([tried.publication])
            await link.flush()
            if link.denied == denied:
                undelivered.restore(key)
                # The outlet sends a newer one that came meanwhile as it would a refused one.
                newest = undelivered.held.get(key, tried).publication
                if newest == tried.publication or not newest.retain:
                    undelivered.taken(newest)
