"""What the reader is told: the user's flags for a file, and the settings for its symbols."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.tick import ScaleName

DecimalMark = Literal[".", ","]
DECIMAL_MARKS: tuple[DecimalMark, ...] = (".", ",")

PRICES = ("open", "high", "low", "close")
ROLES = ("symbol", "date", "time", *PRICES, "split")
SPLITS = ("split", "vendor_split")
"""The roles of a column headed `split`, which always counts, and of one such as `Split Ratio`."""
REQUIRED = ("date", "high", "low")


@dataclass(frozen=True)
class ReadOptions:
    """The flags of `fit` and `publish` that describe a file. Any left as `None` is guessed."""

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
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By a column's heading or number, the values of the rows that are wanted."""
    sheet: str | None = None


class ReadSettings(NamedTuple):
    """The settings that bear on reading: each symbol's scale, days and year, and two limits."""

    scale_of: Callable[[str], ScaleName]
    days_of: Callable[[str], TradingDays]
    """Must return a new object at each call, since it remembers the symbol's last tick."""
    symbol_length: int = 64
    unpacked_bytes: int = 1 << 30
    periods_of: Callable[[str], float] = lambda symbol: 252
    """A symbol's `periods_per_year`."""
