"""One connection's publications, from the queue to the broker's verdict."""

import random
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from streamfit.mqtt.errors import NOT_AUTHORISED
from streamfit.mqtt.undelivered import Undelivered
from streamfit.runtime.logs import Throttle
from streamfit.topics import Publication

FAILURE = 0x80
"""The lowest MQTT reason code that means a failure."""

_HEADER_BYTES = 10
"""The most that a PUBLISH packet adds to its topic and payload."""

_refusal_log = Throttle()

Then = Callable[[], None]


class PublishQueue:
    """Sends publications a window at a time. It settles them in order, though a broker may not."""

    def __init__(self, publish: Callable[[Publication], int], undelivered: Undelivered) -> None:
        self.window = 0
        """How many may be in flight."""
        self.max_packet: int | None = None
        self.unconfirmed = 0
        self.denied = 0
        self.last_refusal: str | None = None
        self.forbidden = False
        """Whether an access list was the cause of any refusal."""
        self._publish = publish
        self._undelivered = undelivered
        self._queue: deque[Publication | Then] = deque()
        self._sent: deque[tuple[int, Publication]] = deque()
        self._verdicts: dict[int, int] = {}
        self._waiting: dict[int, list[Then]] = {}
        self._alone = False

    @property
    def in_flight(self) -> list[Publication]:
        return [each for packet_id, each in self._sent if packet_id not in self._verdicts]

    def add(self, publications: Sequence[Publication], then: Then | None = None) -> None:
        self.unconfirmed += len(publications)
        self._queue.extend(publications)
        if then is not None:
            self._queue.append(then)
        self.pump()

    def retry(self, most: int) -> None:
        """Queue what was refused, except on a topic where something newer is under way."""
        undelivered = self._undelivered
        under_way = chain(self._queue, (each for _, each in self._sent))
        busy = {(each.topic, each.retain) for each in under_way if isinstance(each, Publication)}
        busy |= undelivered.set_aside
        due = [held.publication for key, held in undelivered.held.items() if key not in busy]
        self.add(random.sample(due, min(most, len(due))))

    def pump(self) -> None:
        """Send as much of the queue as the window allows."""
        queue, sent, undelivered = self._queue, self._sent, self._undelivered
        wary = bool(undelivered.suspects or undelivered.set_aside)
        while queue and len(sent) < self.window and not (self._alone and sent):
            item = queue.popleft()
            if not isinstance(item, Publication):
                if sent:
                    self._waiting.setdefault(sent[-1][0], []).append(item)
                else:
                    item()
                continue
            key = item.topic, item.retain
            too_large = self.max_packet is not None and _size(item) > self.max_packet
            self._alone = too_large or (wary and key in undelivered.suspects)
            if self._alone and sent:
                queue.appendleft(item)
            elif too_large:
                self.unconfirmed -= 1
                self._refuse(item, f"it is over the limit of {self.max_packet:,} bytes a packet")
            elif wary and key in undelivered.set_aside:
                self.unconfirmed -= 1
                undelivered.refused(item)
            else:
                sent.append((self._publish(item), item))

    def confirm(self, packet_id: int, code: int) -> None:
        """Take the broker's answer to one publication."""
        sent, verdicts, undelivered = self._sent, self._verdicts, self._undelivered
        verdicts[packet_id] = code
        while sent and sent[0][0] in verdicts:
            packet_id, publication = sent.popleft()
            code = verdicts.pop(packet_id)
            self.unconfirmed -= 1
            if code >= FAILURE:
                self.forbidden |= code == NOT_AUTHORISED
                self._refuse(publication, _reason(code))
            else:
                undelivered.taken(publication)
            for then in self._waiting.pop(packet_id, ()):
                then()

    def _refuse(self, publication: Publication, reason: str) -> None:
        self.denied += 1
        self._undelivered.on_refusal()
        self.last_refusal = reason
        self._undelivered.refused(publication, reason)
        _refusal_log.warning(
            "the broker refused a publication", topic=publication.topic, reason=reason
        )


def _reason(code: int) -> str:
    """A reason code in words. Mosquitto uses some that the standard has only for a disconnect."""
    for packet_type in (PacketTypes.PUBACK, PacketTypes.DISCONNECT):
        with suppress(KeyError, ValueError):
            return str(ReasonCode(packet_type, identifier=code)).lower()
    return f"reason code {code:#x}"


def _size(publication: Publication) -> int:
    return _HEADER_BYTES + len(publication.topic.encode()) + len(publication.payload)
