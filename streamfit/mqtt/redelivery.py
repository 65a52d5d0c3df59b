"""Puts deliveries back in the order in which they were sent, and picks out the repeats.

MQTT has no message ids, and a tick has no version, so this works from what a broker does show:

- While a broker keeps its numbering, a redelivery with the packet id and content of a committed
  message is that message. Every new numbering starts at 1, so from there on ids prove nothing.
- We acknowledge in order, so what comes again is the end of what we committed, on whatever topics.
  A connection's first redeliveries are therefore held while they follow the receipts, and are
  repeats only if they follow them to the last. A feed that returns to an earlier value does not.
- A redelivery that comes behind fresh messages was sent before them. It takes a place that was kept
  free at the start of the connection in which its packet id was first skipped.
"""

import json
import time
from collections import deque
from collections.abc import Iterable, Sequence
from hashlib import blake2b
from typing import NamedTuple
from zlib import crc32

from streamfit.mqtt.inbox import Delivery, Message

RECEIPTS_KEPT = 20_000
"""More than a broker keeps in flight, and fewer than a round of packet ids."""

_PACKET_IDS = 65_535
_LONGEST_GAP = 4096
_GAP_SECONDS = 600
_QUIET_SECONDS = 1.0


class Receipt(NamedTuple):
    """What is stored of a committed message, to know it if it comes again."""

    packet_id: int
    topic: int
    """A checksum. It is part of the stored format, and nodes of earlier releases read it."""
    digest: bytes


Placed = tuple[Delivery, Message | None]
"""A delivery and its message. A repeat has no message, but must still be acknowledged."""


class _Run:
    """A connection's first redeliveries, and how many of them repeat the last committed ones."""

    def __init__(self, receipts: Iterable[Receipt]) -> None:
        self.repeats = 0
        self._committed = b"".join([receipt.digest for receipt in receipts])
        self._again = bytearray()
        self._start = 0

    def extend(self, receipt: Receipt) -> bool:
        """Say whether further redeliveries could still make for more repeats."""
        self._again += receipt.digest
        if self._committed.endswith(self._again):
            self.repeats = len(self._again) // len(receipt.digest)
        self._start = self._committed.find(self._again, self._start, -1)
        return self._start >= 0


class Sequencer:
    """Gives each delivery its order, or marks it as a repeat.

    `take_receipts()` and `state()` must be committed together with the messages' effects.
    """

    def __init__(self, receipts: Iterable[Receipt], state: str | None, start: int = 0) -> None:
        """With no `state`, orders are counted on from `start`."""
        self._log: deque[Receipt] = deque(receipts, RECEIPTS_KEPT)
        self._by_id = {receipt.packet_id: receipt for receipt in self._log}
        self._new: list[Receipt] = []
        order, last_id, owed = json.loads(state) if state else (start, 0, [])
        self._order: int = order
        self._last_id: int = last_id
        self._owed: dict[int, tuple[int, float]] = {each: (at, until) for each, at, until in owed}
        """For each skipped packet id, the order kept free for it and when that is given up."""
        # The rest is about the present connection.
        self._resumed = False  # whether its first fresh packet id is yet to be checked for a gap
        self._rewound = 0
        self._quiet_at = 0.0  # when to stop waiting for further redeliveries
        self._kept_free: int | None = None  # the order for redeliveries that come out of turn
        self._renumbered = False  # whether the broker has begun its packet ids afresh
        self._last_dup = 0  # the packet id of the latest redelivery
        self._run: _Run | None = None
        self._held: list[tuple[Delivery, Receipt | None]] = []

    def connected(self, session_present: bool, rewound: int = 0) -> None:
        """Begin a connection. What is still held is dropped, and the broker will send it again.

        The first `rewound` deliveries may be redeliveries without being flagged as such.
        """
        self._rewound = rewound
        self._resumed = session_present and self._last_id > 0
        self._kept_free = None
        self._held = []
        self._renumbered, self._last_dup = not session_present, 0
        self._run = _Run(self._log) if session_present else None
        owed = self._owed if session_present else {}
        self._owed = {each: gap for each, gap in owed.items() if self._open(*gap)}

    def admit(self, deliveries: Sequence[Delivery]) -> list[Placed]:
        """Place these, and held ones whose run has ended. While `holding`, call even with none."""
        placed: list[Placed] = []
        run_goes_on = False
        for delivery in deliveries:
            receipt = _receipt(delivery)
            if delivery.dup:
                self._renumbered |= delivery.packet_id == 1 and self._last_dup != _PACKET_IDS
                self._last_dup = delivery.packet_id
            if self._run is None or (receipt is None and not self._held):
                placed.append(self._place(delivery, receipt))
                continue
            self._held.append((delivery, receipt))
            run_goes_on |= receipt is not None
            if receipt is not None and not (
                self._may_repeat(delivery, receipt) and self._run.extend(receipt)
            ):
                placed += self._release()
        if run_goes_on:
            self._quiet_at = time.monotonic() + _QUIET_SECONDS
        elif self._held and time.monotonic() > self._quiet_at:
            placed += self._release()
        return placed

    @property
    def holding(self) -> bool:
        """Whether redeliveries are held back, until it is known whether they are repeats."""
        return bool(self._held)

    def take_receipts(self) -> list[Receipt]:
        receipts, self._new = self._new, []
        return receipts

    def state(self) -> str:
        owed = [[each, *gap] for each, gap in self._owed.items()]
        return json.dumps([self._order, self._last_id, owed])

    def _may_repeat(self, delivery: Delivery, receipt: Receipt) -> bool:
        """Whether later messages are needed to tell a repeat from a new tick."""
        self._rewound -= 1
        if self._rewound >= 0:
            return True
        # The very next packet id shows that the broker has not renumbered.
        in_step = not self._renumbered and delivery.packet_id == self._last_id % _PACKET_IDS + 1
        return delivery.dup and not in_step and not self._known(delivery, receipt)

    def _release(self) -> list[Placed]:
        repeats = self._run.repeats if self._run else 0
        held, self._held, self._run = self._held, [], None
        placed: list[Placed] = []
        for delivery, receipt in held:
            if receipt is not None and repeats:
                repeats -= 1
                self._note_id(delivery)
                placed.append((delivery, None))
            else:
                placed.append(self._place(delivery, receipt))
        return placed

    def _known(self, delivery: Delivery, receipt: Receipt) -> bool:
        """Whether its packet id and content prove it a repeat.

        A receipt for an id that this numbering has skipped, or not reached, is of an older one.
        """
        return (
            delivery.dup
            and not self._renumbered
            and (self._last_id - receipt.packet_id) % _PACKET_IDS < _PACKET_IDS // 2
            and receipt.packet_id not in self._owed
            and self._by_id.get(receipt.packet_id) == receipt
        )

    def _place(self, delivery: Delivery, receipt: Receipt | None) -> Placed:
        if receipt is not None and self._known(delivery, receipt):
            return delivery, None
        order = self._note_id(delivery)
        if delivery.retained:
            return delivery, Message(delivery.topic, delivery.payload, 0, late=True)
        if receipt is not None:
            self._record(receipt)
        if order is not None:
            return delivery, Message(delivery.topic, delivery.payload, order, late=True)
        self._order += 1
        return delivery, Message(delivery.topic, delivery.payload, self._order)

    def _note_id(self, delivery: Delivery) -> int | None:
        """Follow the packet ids. For a delivery that is out of turn, return its place."""
        gap = self._owed.pop(delivery.packet_id, None)
        if delivery.dup:
            place = gap[0] if gap is not None and self._open(*gap) else self._kept_free
            if place is not None:
                return place
        else:
            if gap is not None:
                self._owed.clear()  # an id in flight is never reused, so they were not in flight
            if self._kept_free is None:
                self._order += 1
                self._kept_free = self._order
            if self._resumed and delivery.qos:
                self._resumed = False
                skipped = _skipped(self._last_id, delivery.packet_id)
                self._owed |= dict.fromkeys(skipped, (self._kept_free, time.time() + _GAP_SECONDS))
        self._last_id = delivery.packet_id or self._last_id
        return None

    def _open(self, place: int, until: float) -> bool:
        """Whether a gap is still kept. It is given up before its packet ids can come round."""
        return time.time() < until and self._order - place < _PACKET_IDS // 2

    def _record(self, receipt: Receipt) -> None:
        if len(self._log) == RECEIPTS_KEPT:
            oldest = self._log[0]
            if self._by_id.get(oldest.packet_id) is oldest:
                del self._by_id[oldest.packet_id]
        self._log.append(receipt)
        self._by_id[receipt.packet_id] = receipt
        self._new.append(receipt)


def _receipt(delivery: Delivery) -> Receipt | None:
    """The delivery's receipt. None if it comes only once, or has no place in the order."""
    if delivery.retained or not delivery.qos:
        return None
    topic = delivery.topic.encode()
    digest = blake2b(topic + b"\0" + delivery.payload, digest_size=12).digest()
    return Receipt(delivery.packet_id, crc32(topic), digest)


def _skipped(last: int, fresh: int) -> list[int]:
    """The packet ids between two. NATS may start again from 1 when nothing is in flight."""
    count = (fresh - last - 1) % _PACKET_IDS
    if count <= _LONGEST_GAP:
        return [(last + step) % _PACKET_IDS + 1 for step in range(count)]
    return list(range(1, fresh)) if fresh <= _LONGEST_GAP else []
