"""Reading bars from files, as vendors export them and spreadsheets save them again.

The steps are: `formats` turns bytes into a `Table` of text; `columns` finds which column holds
what; `values` reads the dates, numbers and symbols; `bars` makes daily bars and checks that they
are plausible. `reader` takes these steps in order. Data frames share all but the first.
"""

from streamfit.ingest.files.options import ReadOptions, ReadSettings
from streamfit.ingest.files.reader import read_files
from streamfit.ingest.files.report import Reading, Skipped

__all__ = ["ReadOptions", "ReadSettings", "Reading", "Skipped", "read_files"]
