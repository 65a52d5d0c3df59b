"""Which ticks go in the next message, and which messages are still unanswered. No I/O.

Few enough are under way that a broker's queue never overflows. If one is lost, all that are
unanswered go again in their order, and in smaller messages, since size is the usual cause.
"""

import heapq
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from itertools import count, pairwise
from secrets import token_hex
from typing import NamedTuple

from streamfit.engine.tick import Deletion
from streamfit.sending.tick_messages import AnyTick, array

Ticks = Mapping[str, Sequence[AnyTick]]

_BYTES = 100_000
"""The largest message. AWS IoT and others allow 128 kB, which MQTT 3.1.1 has no way to tell us."""

_MESSAGES = 200
"""The most unanswered messages. Mosquitto queues 1,000, and other feeds need their share."""

_MESSAGES_OF_BYTES = 16
_TOKEN_BYTES = 40
_BYTES_A_TALLY = 200


class Part(NamedTuple):
    """Some of one symbol's ticks."""

    symbol: str
    ticks: Sequence[AnyTick]
    newest_first: bool = False
    """Whether to send from the end. The result is then right at once, and no old alert fires."""


class Sent(NamedTuple):
    """A message, with the token by which the daemon will confirm it."""

    token: str
    part: Part
    payload: bytes
    probe: bool = False
    """Whether it carries nothing new. An answer to it alone shows that earlier ones were lost."""


def whole(ticks: Ticks) -> list[Part]:
    return [Part(symbol, each, _in_any_order(each)) for symbol, each in ticks.items() if each]


def one_by_one(ticks: Ticks) -> list[Part]:
    """A part for each tick, in order of date."""
    runs = [[Part(symbol, [tick]) for tick in each] for symbol, each in ticks.items()]
    return list(heapq.merge(*runs, key=lambda part: part.ticks[0].day or date.min))


class SendWindow:
    """The parts that wait to be sent, and the messages that wait for an answer."""

    def __init__(self, parts: Sequence[Part], encode: Callable[[str, AnyTick], bytes]) -> None:
        self.waiting = deque(parts)
        self.unanswered: dict[str, Sent] = {}
        self.ticks_taken = 0
        """How many ticks are answered or under way."""
        self.most_bytes = _BYTES
        self.most_ticks = _BYTES
        self._encode = encode
        self._bytes = 0
        self._tokens = map(f"{token_hex(4)}.{{}}".format, count())

    @property
    def has_room(self) -> bool:
        # The daemon's answer to all of them must pass the broker's limit too.
        messages = max(min(_MESSAGES, self.most_bytes // _BYTES_A_TALLY), 4)
        return len(self.unanswered) < messages and self._bytes < _MESSAGES_OF_BYTES * _BYTES

    def take(self, overhead: int) -> Sent:
        """The next message. It has at least one tick, however small the limit."""
        part = self.waiting.popleft()
        symbol, ticks, backwards = part
        room, lines = self.most_bytes - overhead - _TOKEN_BYTES, list[bytes]()
        for tick in reversed(ticks) if backwards else ticks:
            line = self._encode(symbol, tick)
            room -= len(line) + 1
            if lines and (room < 0 or len(lines) == self.most_ticks):
                break
            lines.append(line)
        size = len(lines)
        if backwards:
            lines.reverse()
        taken, rest = (ticks[-size:], ticks[:-size]) if backwards else (ticks[:size], ticks[size:])
        if rest:
            self.waiting.appendleft(part._replace(ticks=rest))
        self.ticks_taken += size
        return self.add(part._replace(ticks=taken), lines)

    def probe(self) -> Sent:
        """A harmless message: it repeats the last tick sent for the oldest message's symbol."""
        parts = [sent.part for sent in self.unanswered.values()]
        symbol, ticks, _ = next(part for part in reversed(parts) if part.symbol == parts[0].symbol)
        return self.add(Part(symbol, ticks[-1:]), [self._encode(symbol, ticks[-1])], probe=True)

    def answered(self, token: str) -> Sent:
        sent = self.unanswered.pop(token)
        self._bytes -= len(sent.payload)
        return sent

    def go_back(self, lost: Sequence[Sent]) -> bool:
        """Have all that is unanswered sent again. Say whether messages will be smaller."""
        sizes = [len(sent.payload) for sent in lost if len(sent.part.ticks) > 1]
        smaller = min(self.most_bytes, max(sizes) // 4) if sizes else self.most_bytes
        shrinks, self.most_bytes = smaller < self.most_bytes, smaller
        again = [sent.part for sent in self.unanswered.values() if not sent.probe]
        self.waiting.extendleft(reversed(again))
        self.ticks_taken -= sum(len(part.ticks) for part in again)
        self.unanswered, self._bytes = {}, 0
        return shrinks

    def add(self, part: Part, lines: list[bytes], probe: bool = False) -> Sent:
        """Make a message of these encoded ticks, and count it as unanswered."""
        token = next(self._tokens)
        sent = self.unanswered[token] = Sent(token, part, array(lines, token), probe)
        self._bytes += len(sent.payload)
        return sent


def _in_any_order(ticks: Sequence[AnyTick]) -> bool:
    days = [tick.day for tick in ticks if tick.day and not isinstance(tick, Deletion)]
    return len(days) == len(ticks) and all(a < b for a, b in pairwise(days))
