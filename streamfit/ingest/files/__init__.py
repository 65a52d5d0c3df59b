"""Files of bars, as vendors export them and spreadsheets save them again.

Bytes travel one way: `source` unpacks them; `delimited`, `json_table` or `workbook` makes a
`Table` of text; `layout` finds its columns; `cells` gathers those; `numbers` and `dates` settle
each column's format; `fold` makes the bars; and `doubts` judges whether they can be believed.
"""

from streamfit.ingest.files.options import ReadOptions
from streamfit.ingest.files.reader import read_file
from streamfit.ingest.files.reading import Reading, Skipped

__all__ = ["ReadOptions", "Reading", "Skipped", "read_file"]
