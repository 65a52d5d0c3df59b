"""Sending to a daemon that is too old to confirm what it stores. Nothing else needs this module.

Such a daemon speaks only when it refuses something. So a marker, which holds no tick, is sent
behind the real messages. Its refusal shows that the daemon has read everything before it.
"""

import re
from collections import defaultdict
from typing import NamedTuple

from streamfit.pipeline import confirmations, refusal
from streamfit.pipeline.confirmations import Tally
from streamfit.sending.send_window import Part, SendWindow, Sent

_MARKER = b'{"note":"no tick: a sender asks how far the daemon has read"}'
_TOKEN_FRAME = len('[{"confirm":"",]') - 1

# That daemon's wording cannot change any more, so it is safe to match.
_ONE_REFUSED = re.compile(r"tick \d+ of \d+: ")
_MORE_REFUSED = re.compile(r"([\d,]+) more ticks were refused")


class Verdict(NamedTuple):
    """What one refusal shows about the messages that were sent before it."""

    answered: dict[str, Tally]
    lost: list[Sent]


class Markers:
    """Makes the markers for a send window, and reads the refusals that come back."""

    def __init__(self, window: SendWindow) -> None:
        self._window = window
        self._tallies: defaultdict[str, Tally] = defaultdict(Tally)

    @property
    def awaited(self) -> bool:
        """Whether a marker is under way, and so an answer can be expected."""
        return any(sent.probe for sent in self._window.unanswered.values())

    def next(self, *, padded: bool) -> Sent:
        """A padded marker passes a broker's size limit only if the messages before it did."""
        largest = max(self._window.unanswered.values(), key=lambda sent: len(sent.payload))
        size = len(largest.payload) - len(largest.token) - _TOKEN_FRAME if padded else 0
        return self._window.add(Part(largest.part.symbol, ()), [_MARKER.ljust(size)], probe=True)

    def hear(self, payload: bytes) -> Verdict:
        """Take a message from the `rejected` topic."""
        said, unanswered = refusal.read(payload), self._window.unanswered
        token = said and confirmations.token(said.payload.encode())
        if said is None or token is None or token not in unanswered:
            return Verdict({}, [])
        if not (sent := unanswered[token]).probe:
            self._count(sent, said.reason)
            return Verdict({}, [])
        earlier = list(unanswered.values())[: list(unanswered).index(token)]
        if any(each.probe for each in earlier):  # that marker was never answered
            return Verdict({}, earlier)
        if any(len(each.payload) > len(sent.payload) for each in earlier):
            earlier = []
        tokens = [*(each.token for each in earlier), token]
        return Verdict({each: self._tallies.pop(each, Tally()) for each in tokens}, [])

    def _count(self, sent: Sent, reason: str) -> None:
        tally, size = self._tallies[sent.token], len(sent.part.ticks)
        if more := _MORE_REFUSED.fullmatch(reason):
            tally.refused += int(more[1].replace(",", ""))
        else:
            tally.refused += 1 if _ONE_REFUSED.match(reason) else size
        tally.refused, tally.reasons = min(tally.refused, size), tally.reasons or [reason]
