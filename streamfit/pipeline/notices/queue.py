"""The durable queue of alerts' notices: those that are committed, and that a receiver is owed.

Notices are numbered in order, and each receiver has a place: the number of the next one to send
it. The queue does no I/O. It gives its owner a few text records to store with each commit: `head`,
which has the places, and pages of notices, whose keys are used again in a ring.
"""

import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from streamfit.pipeline.notices.wording import Notice
from streamfit.runtime.logs import Throttle

LIMIT = 10_000
"""The most notices that may wait. Beyond that, the oldest are dropped."""

_PAGE = 500
_PAGES = LIMIT // _PAGE + 1

_overflow_log = Throttle(1)


class _Held(NamedTuple):
    """The queue's contents, as one commit stores them."""

    first: int
    """The number of the oldest notice."""
    notices: list[Notice]
    places: dict[str, int]
    """By receiver, the number of the next notice that it is owed."""

    @property
    def end(self) -> int:
        return self.first + len(self.notices)


class NoticeQueue:
    """The notices that wait in a daemon or a cluster. Get it from `Notifier.open_queue`.

    For each commit, its owner calls `prepare`, stores the records, and then calls `committed`.
    """

    def __init__(self, stored: Mapping[str, str], on_notice: Callable[[], None]) -> None:
        self.closed = False
        self._held = self._prepared = _decoded(stored)
        self._places = dict(self._held.places)
        self._in_use = False
        self._on_notice = on_notice

    @property
    def untidy(self) -> bool:
        """Whether a commit would record that a receiver has taken notices."""
        return bool(self._held.notices) and self._places != self._held.places

    def prepare(self, notices: Sequence[Notice]) -> dict[str, str]:
        """The records to write in the commit that led to these notices."""
        held = self._prepared = self._held
        if not (self._in_use and notices) and not self.untidy:
            return {}
        every = held.notices + list(notices if self._in_use else ())
        end = held.first + len(every)
        first = max(min(self._places.values(), default=end), end - LIMIT, held.first)
        self._prepared = _Held(first, every[first - held.first :], dict(self._places))
        return _encoded(self._prepared, max(held.end, first))

    def committed(self) -> None:
        """The records of the last `prepare` are stored, so its notices may be sent."""
        before, held = self._held, self._prepared
        self._held = held
        if held.end > before.end:
            if held.first > min(held.places.values()):
                _overflow_log.warning("notices dropped", reason=f"over {LIMIT:,} are waiting")
            self._on_notice()

    def close(self) -> None:
        """Stop sending from this queue, since another node may now send what is left."""
        self.closed = True

    def serve(self, receivers: Sequence[str]) -> None:
        """Name the receivers. A new one is owed all that waits: it may be a corrected URL."""
        self._in_use = bool(receivers)
        if receivers:
            oldest = min(self._places.values(), default=self._held.end)
            self._places = {each: self._places.get(each, oldest) for each in receivers}

    def owed(self, receiver: str) -> tuple[int, int, list[Notice]]:
        """How many notices the receiver lost to overflow, its place, and the notices from there."""
        held = self._held
        place = self._places.get(receiver, held.end)
        start = max(place, held.first)
        return start - place, start, held.notices[start - held.first :]

    def advance(self, receiver: str, place: int) -> None:
        """Record that the receiver has taken, or does not want, every notice before `place`."""
        if receiver in self._places:
            self._places[receiver] = max(self._places[receiver], place)


def _encoded(held: _Held, new: int) -> dict[str, str]:
    """The records to store: the head, and each page with a notice numbered `new` or later."""
    records = {"head": json.dumps([held.first, held.end, held.places])}
    for page in range(new // _PAGE, -(-held.end // _PAGE)) if new < held.end else ():
        start = max(page * _PAGE, held.first)
        rows = held.notices[start - held.first : (page + 1) * _PAGE - held.first]
        packed = zlib.compress(json.dumps([start, rows]).encode(), 1)
        records[str(page % _PAGES)] = b64encode(packed).decode()
    return records


def _decoded(stored: Mapping[str, str]) -> _Held:
    first, end, places = json.loads(stored.get("head") or "[0, 0, {}]")
    notices = []
    for page in range(first // _PAGE, -(-end // _PAGE)) if first < end else ():
        start, rows = json.loads(zlib.decompress(b64decode(stored[str(page % _PAGES)])))
        notices += [Notice(*row) for row in rows[max(first - start, 0) :]]
    return _Held(first, notices, places)
