"""Finding tickers in a row of headings, such as `High_IBM`. A ticker can be any word.

Alone, `High_ALL` means the all-time high and `High_DAY` the day's. Beside `High_IBM`, `ALL` and
`DAY` are tickers.
"""

import re
from collections.abc import Sequence
from itertools import product

from streamfit.ingest.files.columns.roles import Heading, is_adjusted, plain, read_heading, words_of
from streamfit.ingest.files.options import PRICES
from streamfit.ingest.files.values import vocabulary

_LETTERS = re.compile(r"[^\W\d_]{2}")
_PERIOD = re.compile(r"52|\d{1,3}-?[dwmy][a-z]*")
_LONGEST_IN_LOWER_CASE = 5
_NEVER = frozenset(plain(f"{vocabulary.NO_TICKERS} {vocabulary.ADJUSTED}").split())
_KNOWN = frozenset(plain(f"{vocabulary.FILLERS} {vocabulary.DECOYS} bid ask mid").split())

_Parts = dict[int, tuple[str, str]]
"""By place, a heading cut into its name and what may be a ticker."""


def read_headings(cells: Sequence[str]) -> list[Heading | None]:
    """The role of each heading in a row. A ticker, whatever word it is, goes in the qualifier."""
    headings = list(map(read_heading, cells))
    texts = {
        at: cell.strip()
        for at, cell in enumerate(cells)
        if _LETTERS.search(cell) and not cell.startswith("('")  # A tuple states its symbol.
    }
    patterns = (_with_tickers(texts, *shape) for shape in product("_. -", (True, False)))
    for at, (name, ticker) in max(patterns, key=len).items():
        heading = read_heading(name)
        if heading and heading.role in PRICES:
            headings[at] = heading._replace(qualifier=heading.qualifier + words_of(ticker))
        else:
            headings[at] = None
    return headings


def _with_tickers(texts: dict[int, str], joint: str, ticker_first: bool) -> _Parts:
    """The headings in which `joint` links a price's name to a ticker, if the row has that style."""
    parts = {at: _cut(text, joint, ticker_first) for at, text in texts.items() if joint in text}
    roles: dict[str, set[str]] = {}
    for name, ticker in parts.values():
        heading = read_heading(name)
        if heading and (not heading.qualifier or is_adjusted(heading.qualifier)):
            roles.setdefault(ticker, set()).add(heading.role)
    tickers = {it for it, found in roles.items() if {"high", "low"} <= found and _can_be_ticker(it)}
    parts = {at: part for at, part in parts.items() if part[1] in tickers}
    alone = {heading.role for at in parts if (heading := read_heading(texts[at]))}
    if len(tickers) == 1 and {"high", "low"} <= alone:
        return {}  # `PX_High` and `Plus Haut` need no second reading.
    # Words that are joined into one name share their case, as in `DAY_HIGH`.
    stands_out = joint in "_." and any(
        ticker.isupper() and not name.isupper() for name, ticker in parts.values()
    )
    return parts if stands_out or any(map(_is_only_ticker, tickers)) else {}


def _cut(text: str, joint: str, ticker_first: bool) -> tuple[str, str]:
    # A dot may be part of the ticker (`BRK.B`), any other joint part of the name (`Adj Close`).
    left, _, right = (
        text.rpartition(joint) if ticker_first == (joint == ".") else text.partition(joint)
    )
    return (right, left) if ticker_first else (left, right)


def _can_be_ticker(text: str) -> bool:
    words = words_of(text)
    return bool(words) and _NEVER.isdisjoint(words) and not _PERIOD.fullmatch("-".join(words))


def _is_only_ticker(text: str) -> bool:
    """Whether the text looks like a ticker, and means nothing else in a heading."""
    known = all(word in _KNOWN or read_heading(word) for word in words_of(text))
    return not known and (text == text.upper() or len(text) <= _LONGEST_IN_LOWER_CASE)
