"""What the forwarding loop asks of a source, and how a source fails."""

from collections.abc import Callable
from typing import Protocol

from streamfit.errors import StreamfitError
from streamfit.feed.backlog import Backlog


class Outage(StreamfitError):
    """The vendor cannot be used just now."""

    def __init__(self, reason: str, wait: float = 0) -> None:
        super().__init__(reason)
        self.wait = wait
        """The seconds for which the vendor wants to be left alone."""


class Source(Protocol):
    """A vendor's prices as a supply of MQTT messages."""

    topics: list[str]
    """The MQTT topics that it publishes on."""
    plain: bool
    """Whether its messages are streamfit's own ticks, which no shape must read."""

    async def run(self, backlog: Backlog, depth: Callable[[], int]) -> None:
        """Fill the backlog for ever. `depth` gives the bars that every field needs.

        It is run again after an `Outage`. Any other `StreamfitError` ends the feed.
        """


def retry_after(header: str | None, otherwise: float) -> float:
    """The seconds of an HTTP Retry-After header."""
    return float(header) if header and header.isdecimal() else otherwise
