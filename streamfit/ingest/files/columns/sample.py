"""A sample of a table's first rows, from which the columns are guessed."""

from collections import Counter
from collections.abc import Callable

from streamfit.ingest.files.columns.header_row import is_data
from streamfit.ingest.files.table import filled_width
from streamfit.ingest.files.values.numbers import is_absent


class Sample:
    """The rows that look like data. Most have `width` cells, and none filled after `filled`."""

    def __init__(self, rows: list[list[str]]) -> None:
        rows = list(filter(is_data, rows)) or rows
        self.width = Counter(map(len, rows)).most_common(1)[0][0]
        self.filled = Counter(map(filled_width, rows)).most_common(1)[0][0]
        self.rows = rows

    def cells(self, at: int) -> list[str]:
        """A column's cells, without the empty ones and those that only say so, as `N/A` does."""
        cells = filter(None, (row[at] for row in self.rows if at < len(row)))
        return [cell.strip() for cell in cells if not is_absent(cell)]

    def mostly(self, at: int, test: Callable[[str], object]) -> bool:
        cells = self.cells(at)
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)
