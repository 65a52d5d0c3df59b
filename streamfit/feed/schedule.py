"""When a polled symbol's bars are sent again, although they have not changed.

A feed cannot know what the store holds: it may have been restored, or the broker may have lost its
queue. So the feed repeats itself. The symbols take turns, to spread that work evenly.
"""

import time
from enum import Enum, auto

from streamfit.feed.daemon_view import DaemonView

WEEK_POLLS = 8
"""The last week is sent again at one poll in this many."""

_REVIEW_POLLS = 330
_REVIEW_SECONDS = 3300
"""All bars are sent again after that many polls or this many seconds, whichever is sooner."""

_OLDER_REVIEW_SECONDS = 86400
"""How often old days are checked for changes, for an older daemon that takes no repeats."""


class Reach(Enum):
    """How far back a poll asks, and what it sends to a daemon that takes repeats."""

    CHANGES = auto()
    """Ask for the last week, and send what has changed."""
    WEEK = auto()
    """Ask for the last week, and send it all."""
    REVIEW = auto()
    """Ask for all that the results need, and send it all."""


class Schedule:
    """The turns of one symbol, which has this `place` among the `count` of a feed."""

    def __init__(self, place: int, count: int, every: float) -> None:
        self._place, self._share = place, (place + 1) / count
        self._period = min(_REVIEW_SECONDS, _REVIEW_POLLS * every)
        self._polls = 0
        self._review_at = 0.0
        self._breaks = 0
        self._calm_until = 0
        """The number of the first poll at which a new break may bring a review of all bars.

        Without this pause, a link that keeps breaking would flood the broker.
        """

    def due(self, daemon: DaemonView, next_poll_in: float) -> Reach:
        if not daemon.mends:
            return Reach.REVIEW if time.monotonic() >= self._review_at else Reach.CHANGES
        if not daemon.online:
            return Reach.CHANGES
        if daemon.breaks != self._breaks:
            # A week alone could be in another unit than the older bars of a restored store.
            return Reach.REVIEW if self._polls >= self._calm_until else Reach.CHANGES
        if time.monotonic() + next_poll_in > self._review_at:
            return Reach.REVIEW
        return Reach.CHANGES if (self._polls + self._place) % WEEK_POLLS else Reach.WEEK

    def done(self, reach: Reach, daemon: DaemonView) -> None:
        """Call this once the poll's ticks are on their way."""
        self._polls += 1
        if reach is not Reach.REVIEW:
            return
        wait = self._period if daemon.mends else _OLDER_REVIEW_SECONDS
        if daemon.takes_repeats and daemon.breaks != self._breaks:
            # Every symbol is reviewed in this round, so they must be spread out again.
            self._calm_until = self._polls + WEEK_POLLS - 1 if self._breaks else 0
            self._breaks, wait = daemon.breaks, wait * self._share
        self._review_at = time.monotonic() + wait
