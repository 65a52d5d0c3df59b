"""What one receiver has yet to get: alerts' notices from the queues, and troubles' from memory.

Notices that a receiver may have taken without saying so are **set aside**. Later ones go past
them, and they are sent once more when the receiver answers again.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from streamfit.pipeline.health import Key
from streamfit.pipeline.notices.lasting import TroubleNotice
from streamfit.pipeline.notices.letter import Letter
from streamfit.pipeline.notices.queue import LIMIT, NoticeQueue
from streamfit.pipeline.notices.receivers import Receiver
from streamfit.pipeline.notices.trouble_wording import trouble_letter, trouble_title
from streamfit.pipeline.notices.wording import Notice, digest, digest_title, single


class Parcel(NamedTuple):
    """The notices that go into the next letter."""

    letter: Callable[[int], Letter]
    """Words them, to suit this many characters."""
    bare_title: str
    """A title that only counts them, so that it holds nothing that a service could object to."""
    taken: Callable[[], int]
    """Records that the receiver took the letter. Returns how many notices are no longer owed."""
    set_aside: Callable[[], None]


class OwedAlerts:
    """A receiver's share of the open queues."""

    def __init__(self, receiver: Receiver, queues: Callable[[], list[NoticeQueue]]) -> None:
        self._key, self._rules = receiver.key, receiver.rules
        self._queues = queues
        self._aside: dict[NoticeQueue, int] = {}
        """The notices before these numbers are set aside. The stored places stay behind them."""
        self._recalled = False

    def __len__(self) -> int:
        return len(self._read({})[0])

    def parcel(self, most_singly: float) -> Parcel | None:
        """The oldest notice or, if more than `most_singly` are waiting, a digest of them all."""
        owed, dropped, places = self._read(self._aside)
        notices = [notice for notice, _, _ in owed]
        if not notices and not dropped:
            self._taken(places, 0)
            return None
        letter: Callable[[int], Letter] = partial(digest, notices, dropped)
        if not (dropped or len(notices) > (1 if self._recalled else most_singly)):
            first, queue, number = owed[0]
            letter, notices, places = lambda _: single(first), [first], {queue: number + 1}
        taken = partial(self._taken, places, len(notices))
        return Parcel(letter, digest_title(notices), taken, lambda: self._aside.update(places))

    def recall(self) -> None:
        """Owe again what was set aside.

        It goes in one digest with all that went past it, so that an old "raised" is never the last
        word on an alert that has cleared.
        """
        if self._aside:
            self._aside, self._recalled = {}, True

    def _taken(self, places: dict[NoticeQueue, int], count: int) -> int:
        if self._aside:
            return 0
        self._recalled = False
        for queue, place in places.items():
            queue.advance(self._key, place)
        return count

    def _read(
        self, aside: dict[NoticeQueue, int]
    ) -> tuple[list[tuple[Notice, NoticeQueue, int]], int, dict[NoticeQueue, int]]:
        """The wanted notices with their numbers, how many overflowed, and each queue's end."""
        owed, dropped, ends = [], 0, {}
        for queue in self._queues():
            lost, start, notices = queue.owed(self._key)
            dropped += 0 if queue in aside else lost
            ends[queue] = start + len(notices)
            owed += [
                (notice, queue, number)
                for number, notice in enumerate(notices, start)
                if number >= aside.get(queue, 0)
                and (self._rules is None or notice.rule in self._rules)
            ]
        return owed, dropped, ends


class OwedTroubles:
    """The newest notice of each trouble. An end repeats the cause, so it can replace a start."""

    def __init__(self, sender: str) -> None:
        self._sender = sender
        self._waiting: dict[Key, TroubleNotice] = {}
        self._aside: set[Key] = set()

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, notices: Iterable[TroubleNotice]) -> None:
        for notice in notices:
            self._waiting[notice.trouble.key] = notice
            self._aside.discard(notice.trouble.key)
        # Under such a flood it is symbols that pile up, and the service's own troubles must stay.
        excess = max(len(self._waiting) - LIMIT, 0)
        for key in sorted(self._waiting, key=lambda key: key[0] != "symbol")[:excess]:
            del self._waiting[key]
            self._aside.discard(key)

    def clear(self) -> None:
        self._waiting, self._aside = {}, set()

    def parcel(self, most_singly: float) -> Parcel | None:
        """All that wait, in one letter: troubles that come together mostly have one cause."""
        notices = [each for key, each in self._waiting.items() if key not in self._aside]
        if not notices:
            return None
        return Parcel(
            partial(trouble_letter, notices, self._sender),
            trouble_title(notices, self._sender),
            lambda: len([self._waiting.pop(key) for key in self._unchanged(notices)]),
            lambda: self._aside.update(self._unchanged(notices)),
        )

    def recall(self) -> None:
        """Owe again what was set aside."""
        self._aside.clear()

    def _unchanged(self, notices: list[TroubleNotice]) -> list[Key]:
        """Of a letter's troubles, those that had no newer notice while it was on its way."""
        return [each.trouble.key for each in notices if self._waiting.get(each.trouble.key) is each]
