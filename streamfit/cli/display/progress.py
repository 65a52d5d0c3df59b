"""A progress bar on standard error, if that is a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, ProgressColumn


@contextmanager
def progress(
    title: str, total: int | None, *, wanted: bool = True
) -> Iterator[Callable[[int], None]]:
    """Give a function to call with each further amount done."""
    if not wanted or not sys.stderr.isatty():
        yield lambda amount: None
        return
    with _bar(*Progress.get_default_columns(), MofNCompleteColumn()) as bar:
        task = bar.add_task(title, total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def share_done(title: str) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the share done so far. Work under half a second shows no bar."""
    bar = _bar()
    task, due = bar.add_task(title, total=1), time.monotonic() + 0.5

    def show(share: float) -> None:
        bar.update(task, completed=share)
        if share < 1 and time.monotonic() > due and sys.stderr.isatty():
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


def _bar(*columns: str | ProgressColumn) -> Progress:
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
