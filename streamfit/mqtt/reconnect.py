"""Staying connected, for a command that is a guest at the broker and needs no session."""

import asyncio
from collections.abc import Awaitable, Callable
from secrets import token_hex

from streamfit.mqtt.connection import Connection, connect
from streamfit.mqtt.errors import BrokerError
from streamfit.runtime.backoff import Backoff
from streamfit.settings import Settings


def guest_id() -> str:
    """A client id that no other client has."""
    return f"streamfit-{token_hex(6)}"


async def until_done(
    settings: Settings,
    work: Callable[[Connection], Awaitable[None]],
    on_hang_up: Callable[[BrokerError], None],
    backoff: Backoff,
    activity: asyncio.Event | None = None,
) -> None:
    """Run `work` on one connection after another, until it returns.

    `on_hang_up` is told of each connection that fails or breaks, and raises to give up.
    """
    while True:
        try:
            async with connect(settings, guest_id(), activity=activity) as link:
                return await work(link)
        except BrokerError as error:
            on_hang_up(error)
        await asyncio.sleep(backoff.delay())
