"""Publications that the broker would not take: those it refused, and those it hung up on.

Only a topic's newest is held, so one that is tried again never overwrites a newer one.
"""

import json
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from streamfit.runtime.logs import Throttle, log
from streamfit.topics import Publication

_LASTING_SECONDS = 3
_TOPIC_SHOWN = 100
_STRIKES = 2
"""Hang-ups on a publication that was alone in flight. One could be chance."""

_HUNG_UP = "it hangs up on it"
CURE = "check this user's access list, and the broker's quotas and packet limit"

Key = tuple[str, bool]
"""A topic, and whether it is the retained message there."""


class Held(NamedTuple):
    """A publication that waits to be tried again."""

    publication: Publication
    reason: str
    since: float


class Undelivered:
    """The publications that have not got out, and the topics that make the broker hang up.

    It outlives connections. Give it to each one in turn, and store `state()` with the outbox.
    """

    def __init__(
        self, state: str | None = None, on_refusal: Callable[[], None] = lambda: None
    ) -> None:
        self.on_refusal = on_refusal
        set_aside, clearings = json.loads(state) if state else ([], [])
        self.held: dict[Key, Held] = {}
        self.set_aside: set[Key] = {(topic, retain) for topic, retain in set_aside}
        """These made the broker hang up, so they are tried only on a connection of their own."""
        self.suspects: dict[Key, int] = {}
        """These were in flight at a hang-up, so each goes alone. The value counts its strikes."""
        self._clearings: set[str] = set(clearings)
        self._log = Throttle()

    def __len__(self) -> int:
        return len(self.held)

    def state(self) -> str:
        return json.dumps([sorted(self.set_aside), sorted(self._clearings)])

    @property
    def clearings(self) -> list[Publication]:
        """The empty messages still owed. All else is published again from the summaries."""
        return [Publication(topic, b"") for topic in sorted(self._clearings)]

    @property
    def cause(self) -> str | None:
        """What is not getting out, in plain words, once a refusal has lasted."""
        if not self.held:
            return None
        key, oldest = next(iter(self.held.items()))
        if key not in self.set_aside and time.monotonic() - oldest.since < _LASTING_SECONDS:
            return None
        # The status carries this, and must not pass a packet limit in its turn.
        topic = key[0] if len(key[0]) <= _TOPIC_SHOWN else f"{key[0][:_TOPIC_SHOWN]}…"
        more = f", nor on {len(self.held) - 1:,} more" if len(self.held) > 1 else ""
        return f"the broker does not take what is published on {topic} ({oldest.reason}){more}"

    def connected(self) -> None:
        self.held.clear()

    def taken(self, publication: Publication) -> None:
        key = publication.topic, publication.retain
        self.held.pop(key, None)
        self.suspects.pop(key, None)
        if publication.retain:
            self._clearings.discard(publication.topic)

    def refused(self, publication: Publication, reason: str = _HUNG_UP) -> None:
        topic, payload, retain = publication
        key = topic, retain
        self.suspects.pop(key, None)
        if not retain and key not in self.set_aside:
            return  # it told of a moment that has passed
        before = self.held.get(key)
        self.held[key] = Held(publication, reason, before.since if before else time.monotonic())
        if retain and not payload:
            self._clearings.add(topic)
        elif retain:
            self._clearings.discard(topic)

    def hung_up(self, in_flight: Sequence[Publication]) -> None:
        """Suspect what was in flight at a hang-up, and set aside one that keeps causing it."""
        for publication in in_flight:
            key = publication.topic, publication.retain
            alone = len(in_flight) == 1 and key in self.suspects
            self.suspects[key] = self.suspects.get(key, 0) + alone
            if self.suspects[key] >= _STRIKES:
                self.set_aside.add(key)
                self.refused(publication)
                self.on_refusal()
                self._log.warning(
                    "the broker hangs up on a publication, so its topic is set aside",
                    topic=publication.topic,
                    bytes=len(publication.payload),
                )

    def restore(self, key: Key) -> None:
        """The broker has taken a publication on a topic that was set aside."""
        self.set_aside.discard(key)
        log.info("the broker takes a topic that was set aside", topic=key[0])
