"""The state directory: its lock, and creating, checking and opening the database in it."""

import os
import shutil
import sqlite3
import stat
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock, Timeout

from streamfit.errors import StreamfitError
from streamfit.runtime.logs import log

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"sfit")
_FILE = "streamfit.db"
_LOG = f"{_FILE}-wal"
"""SQLite's write-ahead log, which has the newest commits. It is gone after a clean stop."""

_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE bars (
    symbol TEXT NOT NULL, day TEXT NOT NULL,
    high REAL NOT NULL, low REAL NOT NULL, open REAL, close REAL, split REAL,
    first INTEGER, last INTEGER, written INTEGER NOT NULL,
    PRIMARY KEY (symbol, day)
) WITHOUT ROWID;
CREATE INDEX nonpositive ON bars (symbol) WHERE low <= 0;
CREATE TABLE deletions (
    symbol TEXT NOT NULL, day TEXT NOT NULL, written INTEGER NOT NULL, PRIMARY KEY (symbol, day)
) WITHOUT ROWID;
CREATE TABLE summaries (symbol TEXT PRIMARY KEY, summary BLOB NOT NULL);
CREATE TABLE receipts (
    id INTEGER PRIMARY KEY, packet_id INTEGER NOT NULL, topic INTEGER NOT NULL, digest BLOB NOT NULL
);
CREATE TABLE outbox (id INTEGER PRIMARY KEY, publications BLOB NOT NULL);
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA journal_mode = WAL;
"""


@contextmanager
def open_for_writing(directory: Path) -> Iterator[sqlite3.Connection]:
    """Lock the directory and open its database. A refusal leaves the files as they were."""
    path = directory / _FILE
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = FileLock(directory / "lock").acquire(timeout=0)
    except Timeout:
        raise StreamfitError(
            f"another streamfit is already using the state directory {directory}; "
            "stop it, or choose another with --state-dir"
        ) from None
    except OSError as error:
        raise StreamfitError(
            f"cannot use {directory} as the state directory: {error.strerror}; "
            "choose another with --state-dir"
        ) from None
    if os.name == "posix" and directory.stat().st_mode & stat.S_IROTH:
        # One that we did not just make is left as it is, since a backup job may rely on that.
        log.warning("anyone can read the state directory", cure=f"chmod 700 {directory}")
    with lock:
        has_log = path.with_name(_LOG).exists()
        with explained(path):
            if path.exists() or has_log:
                # Even a reader makes files for the log, unless it is told that there is none.
                with closing(_connect(path, "mode=ro" if has_log else "immutable=1")) as database:
                    _check_format(database, path)
                    _check_pages(database)
            else:
                _create(path)
            database = _connect(path, "mode=rw")
            database.execute("PRAGMA synchronous = FULL")
            database.execute("PRAGMA fullfsync = ON")
        with closing(database):
            yield database


@contextmanager
def open_for_reading(directory: Path) -> Iterator[sqlite3.Connection]:
    """Open the database, even beside a running daemon. Each statement sees one committed state."""
    path = directory / _FILE
    if not path.exists():
        raise StreamfitError(
            f"there is no store in {directory}; name the daemon's with --state-dir"
        )
    with explained(path), ExitStack() as stack:
        database = stack.enter_context(closing(_connect(path, "mode=ro")))
        try:
            _check_format(database, path)
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
                raise
            database = stack.enter_context(_snapshot(path))
            _check_format(database, path)
        yield database


@contextmanager
def _snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    """Open a store in a read-only directory, where SQLite cannot make the index of its log."""
    with ExitStack() as stack:
        options = "immutable=1"
        if path.with_name(_LOG).exists():
            copy, options = Path(stack.enter_context(TemporaryDirectory())), "mode=ro"
            try:
                for name in (_FILE, _LOG):
                    shutil.copyfile(path.with_name(name), copy / name)
            except OSError as error:
                raise StreamfitError(
                    f"the store {path} is read-only, and cannot be copied to be read: {error}"
                ) from None
            path = copy / _FILE
        yield stack.enter_context(closing(_connect(path, options)))


class StoreFiles:
    """The files of an open store. SQLite goes on writing to them even once they are deleted."""

    def __init__(self, directory: Path) -> None:
        self._paths = [directory.absolute() / name for name in (_FILE, _LOG)]
        self._opened = [path.stat() for path in self._paths]

    def moved(self) -> bool:
        """Whether they were deleted, moved or replaced, so that a restart would lose a commit."""
        with suppress(OSError):
            return not all(map(os.path.samestat, self._opened, map(os.stat, self._paths)))
        return True


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn an error of SQLite into one that gives the cause and a cure."""
    try:
        yield
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")):
            raise StreamfitError(
                f"cannot open the store {path}: {error}; check that it is there, "
                "its permissions and the free space"
            ) from None
        raise StreamfitError(
            f"the store {path} is damaged ({error}) and was left as it is; restore it from "
            "a backup, or move the directory aside and publish an export again"
        ) from None


def _connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, check_same_thread=False)


def _create(path: Path) -> None:
    """Build it under another name, so that a half-made store is never taken for a damaged one."""
    draft = path.with_suffix(".new")
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    with closing(_connect(draft, "mode=rwc")) as database:
        database.executescript(_SCHEMA)
    draft.rename(path)


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    (found,) = database.execute("PRAGMA user_version").fetchone()
    if found > FORMAT:
        raise StreamfitError(
            f"the store {path} has format {found}, from a newer streamfit; this one reads "
            f"up to format {FORMAT}. Upgrade, or choose another --state-dir"
        )
    if found < 1 or database.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
        raise sqlite3.DatabaseError("it is empty, or not a streamfit store")


def _check_pages(database: sqlite3.Connection) -> None:
    (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict.splitlines()[-1])
