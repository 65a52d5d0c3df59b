"""The troubles of a persistent MQTT session, which holds our ticks while we are away."""

import asyncio
import math
from datetime import UTC, datetime

from streamfit.mqtt.connection import Connection
from streamfit.pipeline.health import Health
from streamfit.pipeline.metrics import Metrics
from streamfit.runtime.logs import log
from streamfit.settings import Settings

_LOSS_LASTS = 5
"""A loss is a trouble for this many times `notify_after`, so that it is told and seen."""

_RESEND = (
    "send them again (a polled feed does so itself), and have the broker keep sessions on disk"
)


class SessionHealth:
    """Reports what the broker says of the session at each connection.

    A loss is an event, and nothing shows when its ticks have been sent again. So the trouble ends
    by the clock, or the heartbeat would never come back, and then stands as advice.
    """

    def __init__(self, metrics: Metrics, health: Health, name: str | None = None) -> None:
        """`name` tells the sessions apart, if a process has several."""
        self._metrics = metrics
        self._health = health
        self._name = name
        self._expiry: int | None = None
        self._loss_ends: asyncio.TimerHandle | None = None

    def connected(self, inlet: Connection, *, had_session: bool, settings: Settings) -> None:
        if had_session and not inlet.session_present:
            self._lost(settings)
        seconds, before, subject = inlet.session_expiry, self._expiry, self._subject("expiry")
        self._expiry = seconds
        self._metrics.session_expiry.set(math.inf if seconds is None else seconds)
        if seconds is None:
            self._health.clear("advice", subject)
            return
        cause = (
            f"the broker keeps our session for only {seconds:,} seconds, "
            "so a longer outage loses ticks"
        )
        self._health.report("advice", cause, "raise the broker's limit, if you can", subject)
        if seconds != before:
            log.warning("session shortened", reason=cause)

    def _lost(self, settings: Settings) -> None:
        cause = (
            f"at {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC the broker no longer had our "
            "session, so ticks sent while we were away are lost"
        )
        self._metrics.sessions_lost.inc()
        log.warning("session lost", reason=cause, cure=_RESEND)
        self._health.clear("advice", self._subject("loss"))
        self._health.report("session", cause, _RESEND, self._name)
        if self._loss_ends:
            self._loss_ends.cancel()
        self._loss_ends = asyncio.get_running_loop().call_later(
            _LOSS_LASTS * settings.health.notify_after, self._end_loss, cause, settings
        )

    def _end_loss(self, cause: str, settings: Settings) -> None:
        self._health.clear("session", self._name)
        only_polls = settings.feeds and all(feed.polled for feed in settings.feeds)
        if settings.ticks or not only_polls:
            self._health.report("advice", cause, _RESEND, self._subject("loss"))

    def _subject(self, matter: str) -> str:
        return f"session {matter}" + (f" of {self._name}" if self._name else "")
