"""A letter, which is one message to a receiver, and the phrases that all letters share."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from streamfit.phrases import counted

ROOM = 1900
"""The most characters in any letter, with its title. Discord takes 2,000."""

_MARKUP = re.compile(r"[^\w .,:/=^$&!+()'-]|(?<![^\W_])_|_(?![^\W_])|:(?=//)")
"""What a chat or a mail could take for a mention, a link, a tag or emphasis."""

_ACTIVE_MARKUP = re.compile(r"[\x00-\x1f\x7f\u202a-\u202e\u2066-\u2069]|[@<](?=\S)|\](?=\()")
"""What could ping people, hide a link or forge a line."""


class Letter(NamedTuple):
    """One message to a receiver."""

    title: str
    body: str
    raised: bool
    """Whether it is bad news, which a service may show in another colour."""

    def cut(self, room: int) -> "Letter":
        """The letter in this many characters. Many services put the title in the body."""
        if len(self.title) + 2 + len(self.body) <= room:
            return self
        title = _cut(self.title, room // 2)
        return Letter(title, _cut(self.body, room - len(title) - 2), self.raised)


def plain_name(name: str) -> str:
    """A symbol, with all that could be markup percent-encoded."""
    return _MARKUP.sub(_encoded, name)


def plain_prose(text: str) -> str:
    """Our own sentences, which may quote a vendor. Their commands and addresses stay readable."""
    return _ACTIVE_MARKUP.sub(_encoded, text)


def listed(entries: Sequence[str], room: int) -> str:
    """As many entries as fit, and at least one, with a count of the rest."""
    shown = 0
    while shown < len(entries) and (not shown or len(entries[shown]) <= room):
        room -= len(entries[shown]) + 2
        shown += 1
    rest = len(entries) - shown
    return ", ".join(entries[:shown]) + (f" and {rest:,} more" if rest else "")


def span(seconds: float) -> str:
    """Such as "90 seconds" or "3 days"."""
    for unit, length in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * length:
            return counted(round(seconds / length), unit)
    return counted(max(round(seconds), 1), "second")


def utc(at: float) -> str:
    return f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _encoded(mark: re.Match[str]) -> str:
    return "%" + mark[0].encode().hex("%").upper()


def _cut(text: str, room: int) -> str:
    return text if len(text) <= room else text[: max(room - 3, 0)].rstrip() + "..."
