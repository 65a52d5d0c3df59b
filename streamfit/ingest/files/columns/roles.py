"""Reading one column's heading: which role, such as date or high, it claims for the column."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from streamfit.ingest.files.options import PRICES
from streamfit.ingest.files.values import vocabulary

_LONGEST = 120
_ORNAMENT = re.compile(r"^\d{1,2}[a-z]?\. |['’][sS]\b")
_CAMEL_HUMP = re.compile(r"(?<=[A-Za-z][a-z])(?=[A-Z][a-z])")
_WORD = re.compile(r"[^\W_]+|%")
_PAIR = re.compile(r"\('([^']*)', '([^']*)'\)")
_STROKES = str.maketrans("đðħıłøŧ", "ddhilot")
"""Unicode does not part these letters into a base and an accent."""


class Heading(NamedTuple):
    """The role that a heading claims, and how strongly."""

    role: str
    rank: int
    """Of two columns that claim a role, the lower rank wins."""
    qualifier: tuple[str, ...] = ()
    """The other words, as in `Adj Close` or `AAPL.High`. Prices go together only if these match."""
    symbol: str | None = None
    """The symbol that the heading states outright."""


def plain(text: str) -> str:
    """Drop case, accents, strokes and full-width forms."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return bare.translate(_STROKES)


def words_of(text: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(plain(text)))


_NAMES = {
    tuple(plain(name).split("_")): Heading(role, rank)
    for role, ranks in vocabulary.NAMES.items()
    for rank, names in enumerate(ranks)
    for name in names.split()
}
_RUN_TOGETHER: dict[tuple[str, ...], Heading] = {
    ("".join(words) + ending,): heading
    for words, heading in _NAMES.items()
    for ending in (("", "price", "pric", "prc") if heading.role in PRICES else ("",))
    if len(words[0]) > 1
}
"""The names as one word, such as `highprice` and `tradedate`."""
_FILLERS = frozenset(plain(vocabulary.FILLERS).split())
_ADJUSTED = frozenset(plain(vocabulary.ADJUSTED).split())
_VOLUMES = frozenset(plain(vocabulary.VOLUMES).split())
_LABELS = frozenset(vocabulary.LABELS.split())
_DECOYS = frozenset([*vocabulary.DECOYS.split(), "%"])


@lru_cache(maxsize=4096)
def read_heading(cell: str) -> Heading | None:
    """Return the role that a heading claims, or None for a decoy or an unknown word."""
    if len(cell) > _LONGEST:
        return None
    if pair := _PAIR.fullmatch(cell):
        # In ('LOW', 'High'), the capitals are the ticker.
        name, symbol = sorted(pair.groups(), key=str.isupper)
        return _of_pair(name, symbol) or _of_pair(symbol, name)
    text = _CAMEL_HUMP.sub(" ", _ORNAMENT.sub("", cell.strip()))
    words = words_of(text)
    if known := _NAMES.get(words) or _RUN_TOGETHER.get(words):
        return known
    found = _qualified(tuple(word for word in words if word not in _FILLERS))
    if found is None or found.role == "split":
        return None
    if found.role in PRICES and _DECOYS.intersection(found.qualifier):
        return None
    return found


def is_adjusted(qualifier: tuple[str, ...]) -> bool:
    return not _ADJUSTED.isdisjoint(qualifier)


def is_volume(cell: str) -> bool:
    return not _VOLUMES.isdisjoint(_parted(cell))


def mentions_splits(cell: str) -> bool:
    return not {"split", "splits"}.isdisjoint(_parted(cell))


def is_label(cell: str) -> bool:
    """Whether the heading says which security a row is about, even above numbers."""
    heading = read_heading(cell)
    if (
        heading
        and heading.role == "symbol"
        and not (heading.rank and {*heading.qualifier} - {"id"})
    ):
        return True
    return not _LABELS.isdisjoint(_parted(cell))


def _parted(cell: str) -> tuple[str, ...]:
    return words_of(_CAMEL_HUMP.sub(" ", cell[:_LONGEST]))


def ticker_in(cell: str) -> str | None:
    """Return the capitals beside a price's name, as in `AAPL.High` or `High_BRK-B`."""
    match = re.fullmatch(r"(.+)[._ ](?i:high)|(?i:high)[._ ](.+)", cell.strip())
    ticker = match and (match[1] or match[2])
    if ticker and re.fullmatch(r"[A-Z0-9^=./-]+", ticker) and ticker not in ("BID", "ASK", "MID"):
        return ticker
    return None


def _of_pair(name: str, symbol: str) -> Heading | None:
    """Read a heading of two levels, which pandas writes as a tuple such as `('High', 'IBM')`."""
    heading = read_heading(name)
    if heading is None or (symbol and (heading.role not in PRICES or heading.rank)):
        return None
    return heading._replace(symbol=symbol or None)


def _qualified(words: tuple[str, ...]) -> Heading | None:
    """Find a known name at either end of the words, the longest and best first."""
    for size in (2, 1):
        ends = ((words[-size:], words[:-size]), (words[:size], words[size:]))
        found = [
            _NAMES[name]._replace(qualifier=rest)
            for name, rest in ends
            if name in _NAMES and len(words) >= size
        ]
        if found:
            # `Close Time` is a time, but `Stock High` is a price.
            timely = "time" in words or "date" in words
            return min(found, key=lambda it: ((it.role in PRICES) == timely, it.rank))
    return None
