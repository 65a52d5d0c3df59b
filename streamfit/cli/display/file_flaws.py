"""The flaws that fitting has found, with the cures that suit a file."""

from collections.abc import Iterable, Iterator
from datetime import date

from streamfit.cli.display.formats import printable
from streamfit.engine.cures import explain_in_file
from streamfit.engine.result import Flaw


class FileFlaws:
    """Collects the flaws in all results, to list each once after them."""

    def __init__(self) -> None:
        self._days: dict[Flaw, dict[str, list[date]]] = {}

    def add(self, symbol: str, found: Iterable[tuple[Flaw, date]]) -> None:
        for flaw, day in sorted(found):
            self._days.setdefault(flaw, {}).setdefault(symbol, []).append(day)

    def lines(self) -> Iterator[str]:
        """Each kind with its cure, and under it a line for each symbol."""
        for flaw, symbols in self._days.items():
            yield f"Warning: {flaw}: {explain_in_file(flaw)}."
            for symbol, days in symbols.items():
                # Every day in turn is named for this flaw, so give only the first.
                when = f"from {days[0]}" if flaw == "extra-days" else ", ".join(map(str, days))
                yield f"  {printable(symbol)}: {when}"
