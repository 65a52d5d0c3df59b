"""The heartbeat: a URL that is fetched while all is well, so that an outside service misses it.

That is how a dead daemon or machine gets noticed. The URL is a secret, and is never shown.
"""

import asyncio
from collections.abc import Callable
from time import monotonic

from streamfit.errors import StreamfitError
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import Throttle, log
from streamfit.settings import Settings

_ANSWER_SECONDS = 10.0
_LOOK_EVERY = 1.0
_RETRY_FIRST, _RETRY_CAP = 5.0, 300.0


def heartbeat_url(settings: Settings) -> str | None:
    """The URL, if one is set. Raises `StreamfitError` if its file is no longer usable."""
    try:
        return settings.health.read_heartbeat_url()
    except ValueError as error:
        raise StreamfitError(f"health: {error}") from None


async def beat(url: str, every: float, well: Callable[[], bool]) -> None:
    """Fetch the URL at this interval until cancelled. A beat that a trouble delays is made up."""
    backoff, failure_log, failing = Backoff(_RETRY_FIRST, _RETRY_CAP), Throttle(1), False
    look_every = min(every, _LOOK_EVERY)
    await asyncio.sleep(look_every)  # a daemon that keeps dying at its start must not look alive
    while True:
        if not well():
            await asyncio.sleep(look_every)
            continue
        began, pause = monotonic(), every
        if reason := await fetch(url):
            failure_log.warning("heartbeat not sent", reason=reason)
            pause = min(backoff.delay(), every)
        elif failing:
            log.info("the heartbeat is being sent again")
            backoff.reset()
        failing = reason is not None
        await asyncio.sleep(began + pause - monotonic())


async def fetch(url: str) -> str | None:
    """Fetch it once. Returns the reason for a failure in our words, since aiohttp's quote it."""
    import aiohttp

    try:
        async with (
            asyncio.timeout(_ANSWER_SECONDS),
            aiohttp.ClientSession(trust_env=True) as session,
            session.get(url) as answer,
        ):
            return None if answer.ok else f"it answered with HTTP status {answer.status}"
    except TimeoutError:
        return f"it did not answer in {_ANSWER_SECONDS:g} seconds"
    except aiohttp.ClientSSLError:
        return "its TLS certificate or handshake was not accepted"
    except ValueError:
        return "the URL is not valid"
    except (aiohttp.ClientError, OSError):
        return "it could not be reached"
