"""What a running feed asks of its source of prices."""

from typing import Protocol

from streamfit.feed.backlog import Backlog
from streamfit.feed.daemon_view import DaemonView
from streamfit.feed.problems import Verdicts


class Source(Protocol):
    """A vendor's prices as a supply of MQTT messages."""

    topics: dict[str, str | None]
    """The topics that it publishes on, each with its symbol if it carries only one."""
    verdicts: Verdicts
    """How the vendor is doing, and each symbol."""
    longest_retry: float
    """The most seconds to wait after an outage, unless the vendor asks for more."""

    @property
    def repeats_within(self) -> float:
        """The seconds in which a tick that the daemon cannot take is likely to come again."""

    @property
    def hung(self) -> bool:
        """Whether the vendor's library has failed to return, so that only a restart can help."""

    async def run(self, backlog: Backlog, daemon: DaemonView) -> None:
        """Fill the backlog for ever. It is run again after an `Outage`."""
