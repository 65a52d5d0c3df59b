"""The flaws that fitting has found, with the cures that suit a file."""

from collections.abc import Iterable, Iterator
from datetime import date

from streamfit.cli.display.formats import printable
from streamfit.engine.result import Flaw

_CURES: dict[Flaw, str] = {
    "spike": "the move on these days is far beyond recent ones. If a price is wrong, correct or "
    "delete its row. If it is a split, put its ratio in a column headed split (4 for 4-for-1). "
    "A real move needs nothing.",
    "gap": "days are missing before these, so their whole move counts as one day's. "
    "Add their rows, or name a further file that has them.",
    "double-split": "the split on these days opens a jump of its own size, so the earlier rows "
    "were adjusted already. Empty its cell, or give --columns split=none.",
    "extra-days": "there are more than five bars a week, but a year counts as 252 days, so "
    "volatility reads low. Give --calendar 24/7 for crypto, --day-starts 17:00 with a --timezone "
    "for FX, or the exchange's --calendar.",
}


class FileFlaws:
    def __init__(self) -> None:
        self._days: dict[Flaw, dict[str, list[date]]] = {}

    def add(self, symbol: str, found: Iterable[tuple[Flaw, date]]) -> None:
        for flaw, day in sorted(found):
            self._days.setdefault(flaw, {}).setdefault(symbol, []).append(day)

    def lines(self) -> Iterator[str]:
        """Each kind with its cure, and under it a line for each symbol."""
        for flaw, symbols in self._days.items():
            yield f"Warning: {flaw}: {_CURES[flaw]}"
            for symbol, days in symbols.items():
                # This flaw's date moves on every day.
                when = f"from {days[0]}" if flaw == "extra-days" else ", ".join(map(str, days))
                yield f"  {printable(symbol)}: {when}"
