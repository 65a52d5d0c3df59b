"""What a feed knows of the daemon that its ticks are for, from that daemon's status."""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from streamfit.engine.spec import Spec
from streamfit.errors import StreamfitError
from streamfit.pipeline.status import Status
from streamfit.runtime.logs import log
from streamfit.settings import Settings
from streamfit.settings.feeds import Feed

_OF_MARKETS = ("scale", "calendar", "day_starts", "symbols")


class DaemonView:
    """Follows the status messages. It does no I/O."""

    def __init__(self, own: Settings, feed: Feed) -> None:
        self.known = False
        """Whether the broker has the daemon's session. Until then it would throw ticks away."""
        self.online = False
        self.mends = False
        """Whether it keeps mends, and passes over a polled tick that changes nothing."""
        self.breaks = 0
        """Counts the events at which the store may have lost ticks, such as a daemon's start."""
        self._own = {"feeds": [feed], "limits": own.limits}
        self._window = own.windows[-1]
        self._run: str | None = None
        self._settings: dict[str, Any] = {}
        self._markets: Settings | None = None

    @property
    def takes_repeats(self) -> bool:
        """Whether to send bars again. They would only pile up for a daemon that is away."""
        return self.online and self.mends

    @property
    def depth(self) -> int:
        """The bars that every field of a result needs."""
        return Spec((self._window,)).depth

    def spec(self, symbol: str) -> Spec:
        """The symbol's scale and calendar. If they cannot be told: any price, and no calendar."""
        if self._markets is None:
            theirs = {key: self._settings[key] for key in _OF_MARKETS if key in self._settings}
            self._markets = Settings(scale="price")
            with suppress(StreamfitError, ValidationError):  # a calendar that is not installed
                self._markets = Settings.model_validate(theirs | self._own)
        return self._markets.spec(symbol)

    def has(self, settings: dict[str, Any]) -> bool:
        return self.known and settings == self._settings

    def hear(self, status: Status) -> None:
        if status.state != "online":
            if self.online:
                log.warning(
                    "the daemon is not online, so ticks wait at the broker", state=status.state
                )
            self.online = False
        elif status.settings:
            self.breaks += not self.online or (status.daemon, status.mends) != (
                self._run,
                self.mends,
            )
            if not self.has(status.settings):
                self._settings, self._markets = status.settings, None
                self._window = max(self._window, *status.settings["windows"])
            self.known = self.online = True
            self.mends, self._run = status.mends, status.daemon
