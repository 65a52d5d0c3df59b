"""Rows that share a symbol and a date: a revision, a side market, or another security."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property

from streamfit.ingest.files.advice import Advice
from streamfit.ingest.files.columns.roles import is_label, is_volume
from streamfit.ingest.files.values.date_formats import split_stamp
from streamfit.ingest.files.values.numbers import is_number, read_number
from streamfit.phrases import quoted

_MINOR = 0.5
"""A revision has its first row's volume, or more. A side market has under this share of it."""
_COLUMNS_SHOWN = 3


class Repeats:
    """Compares rows of one symbol and date by their unused columns, such as volume or series.

    Rows are known by position. `keys` gives each row's symbol and date, and `fetch` all the cells
    of some rows. Neither is called until a repeat is found.
    """

    def __init__(
        self,
        names: Sequence[str],
        used: Collection[int],
        keys: Callable[[], Iterable[Hashable]],
        fetch: Callable[[list[int]], Mapping[int, Sequence[str]]],
    ) -> None:
        self._names = names
        self._used = used
        self._keys = keys
        self._fetch = fetch
        self._kept: dict[int, int] = {}

    def rival(self, row: int) -> int | None:
        """The earlier row that has been kept for this row's symbol and date, if any."""
        first = self._firsts.get(row)
        return None if first is None else self._kept.get(first, first)

    def keep(self, row: int) -> None:
        """Record that this row has replaced its rival."""
        self._kept[self._firsts[row]] = row

    def is_minor(self, row: int, rival: int) -> bool:
        """Whether far less was traded in the row than in its rival."""
        if self._volume is None:
            return False
        texts = [self._cell(each, self._volume) for each in (row, rival)]
        ours, theirs = (_amount(text) for text in texts)
        return ours is not None and theirs is not None and ours < _MINOR * theirs

    def difference(self, row: int, rival: int) -> str | None:
        """Words that name the columns in which two rows' labels differ, and advise `--where`."""
        width = len(self._cells.get(rival, ()))
        pairs = {at: (self._cell(rival, at), self._cell(row, at)) for at in range(width)}
        apart = [
            at
            for at, (one, other) in pairs.items()
            if at not in self._used and one != other and self._are_labels(at, one, other)
        ][:_COLUMNS_SHOWN]
        if not apart:
            return None
        shown = " and ".join(
            f"{self._heading(at)} ({quoted(pairs[at][0])}, {quoted(pairs[at][1])})" for at in apart
        )
        name = self._name(apart[0])
        column = name if name.isidentifier() and self._names.count(name) < 2 else apart[0] + 1
        return Advice.of(
            f"they differ in {shown}",
            f"pick the rows that you want with --where {column}=VALUE",
            "keep one kind of row, or tell them apart in the Symbol column",
        )

    def _are_labels(self, at: int, *cells: str) -> bool:
        """Whether cells name a kind of security, unlike amounts and times, which get revised."""
        if is_label(self._name(at)):
            return True
        filled = [cell for cell in cells if any(map(str.isalnum, cell))]
        return bool(filled) and not any(
            is_number(cell.rstrip("%KMB")) or split_stamp(cell)[1].strip("0:") for cell in filled
        )

    def _name(self, at: int) -> str:
        return self._names[at].strip() if at < len(self._names) else ""

    def _heading(self, at: int) -> str:
        return quoted(self._name(at)) if self._name(at) else f"column {at + 1}"

    def _cell(self, row: int, at: int) -> str:
        cells = self._cells.get(row, ())
        return cells[at].strip() if at < len(cells) else ""

    @cached_property
    def _volume(self) -> int | None:
        found = (at for at, name in enumerate(self._names) if is_volume(name))
        return next((at for at in found if at not in self._used), None)

    @cached_property
    def _firsts(self) -> dict[int, int]:
        """For each row that repeats a key, the first row with that key."""
        seen: dict[Hashable, int] = {}
        firsts = (seen.setdefault(key, row) for row, key in enumerate(self._keys()))
        return {row: first for row, first in enumerate(firsts) if first != row}

    @cached_property
    def _cells(self) -> Mapping[int, Sequence[str]]:
        return self._fetch(sorted({*self._firsts, *self._firsts.values()}))


def _amount(text: str) -> float | None:
    """A volume. Of two readings, such as 1.5 and 1500, the larger, as volumes are mostly whole."""
    readings = [read_number(text, "."), read_number(text, ",")]
    return max((number for number in readings if number is not None), default=None)
