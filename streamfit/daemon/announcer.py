"""Keeps the status topic and `/readyz` in step with how the daemon is doing."""

import math
import time
from datetime import UTC, datetime

from streamfit.mqtt import undelivered
from streamfit.mqtt.connection import Connection
from streamfit.pipeline import status
from streamfit.pipeline.census import Census
from streamfit.pipeline.health import Trouble
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.ownership import Ownership
from streamfit.pipeline.status import Status
from streamfit.runtime.logs import log
from streamfit.settings import Settings

_REFRESH_EVERY = 1.0
_CONFIRM_SECONDS = 60
"""A broker whose own store has failed may keep the connection up, and yet take nothing. The status
is renewed each minute, so waiting this long for its confirmation shows that, even with no ticks."""


class Announcer:
    """Is told how a connected daemon fares, and passes that on to the live state and the broker."""

    def __init__(self, settings: Settings, live: LiveState, ownership: Ownership) -> None:
        self.settings = settings
        self._live = live
        self._ownership = ownership
        self._census = Census(live)
        self._said: Status | None = None
        """The status that we last published, unless the broker may now hold another."""
        self._refresh_at = 0.0
        self._confirm_by = math.inf
        self._stalled_by: str | None = None
        ownership.on_overwritten = self._forget

    def online(self, outlet: Connection) -> None:
        self._live.health.clear("broker")
        self._confirm_by = math.inf
        self._forget()
        self.refresh(outlet)
        log.info("online", broker=str(outlet.url), symbols=len(self._live.summaries))

    def refresh(self, outlet: Connection) -> None:
        """Call often while online. It publishes only a change, and at most one a second."""
        if time.monotonic() < self._refresh_at:
            return
        self._refresh_at = time.monotonic() + _REFRESH_EVERY
        live, problem = self._live, None
        cause, cure = outlet.undelivered.cause, undelivered.CURE
        if time.monotonic() > self._confirm_by:
            cause = f"the broker has left a publication unconfirmed for over {_CONFIRM_SECONDS} s"
            cure = "check its disk, its load and its log"
        if cause is None:
            live.health.clear("publishing")
        else:
            problem = f"{cause}; {cure}"
            if live.problem is None:
                log.error("publications are not getting out", reason=problem)
            live.health.report("publishing", cause, cure)
        live.report(problem)
        self._say(outlet, self._online())

    def stalled(self, outlet: Connection, cause: str, cure: str) -> str:
        """Call each time that the store fails. Returns the reason, as `/readyz` gives it."""
        reason = f"{cause}; {cure}"
        if reason != self._stalled_by:
            self._stalled_by = reason
            log.error("ticks wait at the broker", reason=reason)
        self._live.health.report("store", cause, cure)
        self._live.report(reason)
        self._say(outlet, Status.stalled(reason, self._troubles(), daemon=self._ownership.daemon))
        return reason

    def store_works(self) -> bool:
        """Call after each commit. Returns whether that ends a stall."""
        if self._stalled_by is None:
            return False
        self._stalled_by = None
        self._live.health.clear("store")
        return True

    def offline(self, outlet: Connection) -> None:
        self._forget()
        self._live.announce(None)
        outlet.send([status.offline(self.settings)])

    def to_confirm_with(self) -> Status:
        """The `online` status for a confirmation to repeat, so that its readers see no change."""
        return self._said if self._said and self._said.state == "online" else self._online()

    def _online(self) -> Status:
        return Status.online(
            self.settings,
            [each for each in self._troubles() if each.kind != "store"],
            daemon=self._ownership.daemon,
            # If the daemon and the broker die together, no will replaces this.
            at=datetime.now(UTC).replace(second=0, microsecond=0),
            counts=self._census.counts(),
        )

    def _troubles(self) -> list[Trouble]:
        """The troubles to publish. Whoever can read the status has no need of the broker's."""
        return [each for each in self._live.health.troubles if each.kind != "broker"]

    def _say(self, outlet: Connection, news: Status) -> None:
        self._live.announce(news)
        news = news.within(outlet.max_packet)
        if news != self._said:
            self._said = news
            self._confirm_by = min(self._confirm_by, time.monotonic() + _CONFIRM_SECONDS)
            outlet.send([news.publication(self.settings.topics)], self._confirmed)

    def _confirmed(self) -> None:
        self._confirm_by = math.inf

    def _forget(self) -> None:
        self._said, self._refresh_at = None, 0.0
