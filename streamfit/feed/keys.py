"""A vendor's keys: named in a URL or a message, and kept out of everything that we show."""

import json
import os
import re
from pathlib import Path
from urllib.parse import quote

from streamfit.errors import StreamfitError
from streamfit.settings.sections import secret

_NAMED = re.compile(r"\$\{(?:file:([^}]+)|(\w+))\}")
_MASK = "**********"
_SHORTEST_KEY = 12
"""A shorter value may be a symbol or part of a price, which a relayed message must keep."""


class Keys:
    """Puts keys into text, and remembers them, so that it can mask them in any other text."""

    def __init__(self) -> None:
        self._values: dict[str, str] = {}
        self._spellings: list[str] = []
        """Every spelling of every key, longest first: masking one must leave no part of another."""

    @property
    def names(self) -> list[str]:
        return list(self._values)

    def fill(self, text: str, *, url: bool = False) -> str:
        """Put in the value of each `${VARIABLE}` and `${file:PATH}`."""

        def value(match: re.Match[str]) -> str:
            found = self._values[match[0]] = _look_up(match[1], match[2])
            self._spellings = sorted({*self._spellings, *_spelt(found)}, key=len, reverse=True)
            return quote(found, safe="") if url else found

        return _NAMED.sub(value, text)

    def masked(self, text: str) -> str:
        for value in self._spellings:
            text = text.replace(value, _MASK)
        return text

    def masked_message(self, payload: bytes) -> bytes:
        """A message that is safe to relay: a vendor's error may repeat the key."""
        for value in self._spellings:
            if len(value) >= _SHORTEST_KEY:
                payload = payload.replace(value.encode(), _MASK.encode())
        return payload


def _spelt(value: str) -> tuple[str, ...]:
    """The ways in which a vendor may repeat a key: plainly, in a URL, and in JSON."""
    escaped = json.dumps(value)[1:-1]
    return value, quote(value, safe=""), escaped, escaped.replace("/", "\\/")


def _look_up(file: str | None, variable: str) -> str:
    try:
        value = secret("key", None, Path(file)) if file else os.environ.get(variable)
    except ValueError as error:
        raise StreamfitError(str(error).replace("key_file", "the key file")) from None
    if not value:
        raise StreamfitError(f"the environment variable {variable} is not set")
    return value
