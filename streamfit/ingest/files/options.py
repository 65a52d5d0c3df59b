"""What a user may say about a file, in place of the reader's guesses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

DecimalMark = Literal[".", ","]

PRICES = ("open", "high", "low", "close")
ROLES = ("symbol", "date", "time", *PRICES, "split")
REQUIRED = ("date", "high", "low")


@dataclass(frozen=True)
class ReadOptions:
    """Whatever is left as `None` is guessed."""

    symbol: str | None = None
    """Picks one symbol from a file of several, and names the bars of any other file."""
    strict: bool = False
    verbose: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: DecimalMark | None = None
    date_format: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    """By role: a column's heading, its number from 1, or `None` to do without that role."""
    sheet: str | None = None
