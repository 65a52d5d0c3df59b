"""What became of the ticks that a sender sent, in figures and in words."""

import re
from dataclasses import dataclass, field

from streamfit.errors import StreamfitError
from streamfit.phrases import counted, quoted
from streamfit.pipeline.confirmations import Tally
from streamfit.sending.recipient import Kind
from streamfit.sending.send_window import Part

_REASONS_SHOWN = 10
_MOSQUITTO_QUEUE = 1000
_PLACE = re.compile(r"tick (\d+) of \d+: ")


@dataclass
class Report:
    """A running count of one sender's ticks, by what became of them."""

    url: str
    total: int
    symbols: int
    daemon: Kind = "absent"
    doubt: str = ""
    """Why the broker may not even have queued them, if the daemon is absent."""
    messages: int = 0
    stored: int = 0
    refused: int = 0
    passed_over: int = 0
    """Ticks that the daemon's calendar left out."""
    unconfirmed: int = 0
    """Ticks that are queued at the broker, or were read by a daemon that does not confirm."""
    reasons: list[str] = field(default_factory=list)

    def add(self, part: Part, tally: Tally) -> None:
        size = len(part.ticks)
        self.messages += 1
        # A confirmation counts the refusal of a whole message only once.
        confirmed = self.daemon == "confirms"
        refused = size - tally.stored - tally.passed_over if confirmed else tally.refused
        self.stored += tally.stored
        self.passed_over += tally.passed_over
        self.refused += refused
        self.unconfirmed += size - tally.stored - tally.passed_over - refused
        self.reasons += [_located(part, reason) for reason in tally.reasons]

    def summary(self) -> str:
        sent = (
            f"Sent {counted(self.total, 'bar')} of {counted(self.symbols, 'symbol')} to {self.url}"
        )
        if self.daemon == "absent":
            return f"{sent}. {self._queued()}"
        if self.daemon == "older":
            return (
                f"{sent}. The daemon is too old to confirm what it stores; it has read up to the "
                f"last, and refused {f'{self.refused:,}' if self.refused else 'none'}"
            )
        if self.stored == self.total:
            return f"{sent}; all stored"
        counts = {"refused": self.refused, "passed over by the daemon's calendar": self.passed_over}
        others = "".join(f", {number:,} {what}" for what, number in counts.items() if number)
        return f"{sent}; {self.stored:,} stored{others}"

    def unfinished(self, cause: str) -> StreamfitError:
        done = self.stored + self.refused + self.passed_over + self.unconfirmed
        return StreamfitError(
            f"{cause}. {self.total - done:,} of {counted(self.total, 'bar')} may not be stored; "
            "sending them again does no harm"
        )

    def check(self) -> None:
        """Raise the reasons, if any tick was refused."""
        if self.refused:
            lines = self.reasons[:_REASONS_SHOWN]
            if more := len(self.reasons) - len(lines):
                lines.append(f"and {counted(more, 'more reason')}")
            heading = f"the daemon refused {self.refused:,} of {counted(self.total, 'bar')}:"
            raise StreamfitError("\n  ".join([heading, *lines]))

    def _queued(self) -> str:
        text = (
            "They are only queued: the status shows no daemon online, and the broker keeps them "
            "only if one has subscribed before"
        )
        if self.doubt:
            text = f"They are only queued at best, and probably dropped. {self.doubt}"
        if self.messages > _MOSQUITTO_QUEUE:
            text += (
                f". They took {self.messages:,} messages, and by default Mosquitto drops all "
                f"but {_MOSQUITTO_QUEUE:,}; publish again once the daemon is online"
            )
        return text


def _located(part: Part, reason: str) -> str:
    """Name the symbol and day, since the user never saw the message that the daemon counts in."""
    day = part.ticks[0].day if len(part.ticks) == 1 else None
    place = _PLACE.match(reason)
    if place and 0 < int(place[1]) <= len(part.ticks):
        day, reason = part.ticks[int(place[1]) - 1].day, reason[place.end() :]
    return f"{quoted(part.symbol)}{f' {day}' if day else ''}: {reason}"
