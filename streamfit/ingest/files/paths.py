"""Which files a user's paths stand for, and the symbols that their names give."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

from streamfit.errors import StreamfitError
from streamfit.ingest.files.columns.roles import read_heading

_EXTENSIONS = re.compile(
    r"(?<=.)(\.(csv|tsv|tab|txt|dat|prn|json|jsonl|ndjson|xlsx|xlsm|parquet|pq|feather|arrow"
    r"|gz|bz2|xz|zip))+$",
    re.I,
)
_NOT_DATA = re.compile(r"[.]|~[$]|__MACOSX$|_SUCCESS$|(readme|licen[cs]e)(\.|$)", re.I)
"""Hidden files, a spreadsheet's locks, and what comes with a download."""


def list_files(paths: Sequence[str]) -> tuple[list[str], list[str]]:
    """The files to read, in order and each once; then those left out for an unknown extension."""
    files: dict[str, None] = {}
    left_out: list[str] = []
    for path in paths:
        if path == "-" or not Path(path).is_dir():
            files[path] = None
            continue
        within = [str(file) for file in _within(Path(path))]
        known = [file for file in within if _EXTENSIONS.search(file)]
        if not known:
            raise StreamfitError(
                f"{path}: the directory has no file that ends in .csv, .json, .xlsx, .parquet or "
                "the like; name its files instead"
            )
        files |= dict.fromkeys(known)
        left_out += [file for file in within if file not in files]
    return list(files), left_out


def symbol_from_name(path: str) -> str:
    """The symbol of a file that states none: its name, or a directory's such as `symbol=IBM`.

    Only known extensions are dropped, so that `BRK.B.csv` keeps its class of share.
    """
    return "stdin" if path == "-" else partition_value(path, "symbol") or _stem(path)


def partition_value(path: str, role: str) -> str | None:
    """The date or symbol (`role`) in the name of a directory such as `date=2025-03-03`."""
    found = []
    for directory in reversed(Path(path).parent.parts):
        key, _, value = directory.partition("=")
        heading = read_heading(key) if value else None
        # `asset_class=` and `name=` say something else.
        if heading and heading.role == role and not heading.qualifier and heading.rank < 2:
            found.append((heading.rank, unquote(value)))
    return min(found, key=lambda each: each[0])[1] if found else None


def namesakes(paths: Sequence[str]) -> tuple[str, str] | None:
    """Two files of one name that may be different symbols, as `IBM/bars.csv` and `GE/bars.csv` are.

    Directories that differ only in their digits, as `2024` and `2025` do, are taken for periods.
    """
    firsts: dict[str, str] = {}
    for path in paths:
        first = firsts.setdefault(_stem(path), path)
        places = {re.sub(r"\d", "", str(Path(each).parent)) for each in (first, path)}
        if len(places) > 1 and not any(partition_value(it, "symbol") for it in (first, path)):
            return first, path
    return None


def _stem(path: str) -> str:
    return _EXTENSIONS.sub("", Path(path).name)


def _within(directory: Path) -> Iterator[Path]:
    for path in sorted(directory.iterdir()):
        if _NOT_DATA.match(path.name):
            continue
        if path.is_dir() and not path.is_symlink():
            yield from _within(path)
        elif path.is_file():
            yield path
