"""Fitting each symbol's bars and writing its results, in one process or in several."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from datetime import date
from io import StringIO
from multiprocessing import get_context, parent_process
from multiprocessing.connection import wait
from typing import Any, NamedTuple, TextIO

from streamfit.cli.display import formats
from streamfit.engine.bar import Bar
from streamfit.engine.result import Flaw, Result
from streamfit.engine.series.ledger import MemoryLedger
from streamfit.engine.series.series import Series, replay
from streamfit.engine.spec import Spec
from streamfit.errors import StreamfitError

Flaws = set[tuple[Flaw, date]]

_RESULTS_A_PROCESS = 30_000
"""The fewest results that are worth starting a further process for."""
_BARS_A_RESULT = 10
"""About this many bars can be taken in for the cost of working out one result."""

_dismissed = threading.Event()
"""Set in a fitting process once its results are not wanted."""


class Task(NamedTuple):
    """One symbol to fit."""

    symbol: str
    spec: Spec
    bars: Sequence[Bar]
    accepted: frozenset[date]
    """The days whose spike or gap is real."""
    last: bool
    """Whether only the results after the newest bar are wanted."""

    def needed(self) -> Sequence[Bar]:
        """The bars that bear on the results: one over `depth`, as `steps` depends on yesterday."""
        return self.bars[-self.spec.depth - 1 :] if self.last else self.bars

    def cost(self) -> int:
        """The work of fitting the symbol, counted in results."""
        return len(self.needed()) * len(self.spec.windows) // (_BARS_A_RESULT if self.last else 1)

    def results(self) -> Iterator[list[Result]]:
        """Each window's result after each bar, or after the newest alone."""
        if not self.last:
            yield from replay(self.symbol, self.spec, self.bars, self.accepted)
            return
        series = Series(self.symbol, self.spec, MemoryLedger(), accepted=self.accepted)
        *earlier, newest = self.needed()
        for bar in earlier:
            series.put(bar)
        series.results()  # so that the last walk starts from yesterday's ν, as in a whole fit
        series.put(newest)
        yield series.results()


def write_results(
    out: TextIO, style: str, tasks: Sequence[Task], jobs: int | None, advance: Callable[[int], None]
) -> Iterator[tuple[str, Flaws]]:
    """Write the symbols in order, and yield each one's flaws. `advance` is told of bars done."""
    symbols = (task.symbol for task in tasks)
    widest = max(symbols, key=lambda symbol: len(formats.printable(symbol)), default="")
    write = formats.writer(style, out, [widest])
    if jobs is None:
        jobs = min(_cores(), sum(task.cost() for task in tasks) // _RESULTS_A_PROCESS)
    jobs = min(jobs, len(tasks))
    if jobs < 2:
        for task in tasks:
            yield task.symbol, _fit(task, write, advance)
        return
    # A forked process would copy the progress bar's locks, and soon every bar of every symbol.
    context = get_context("spawn")
    dismissal, present = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, _follow_parent, (dismissal,))
    running: deque[tuple[Task, Future[tuple[str, Flaws]]]] = deque()
    waiting = deque(tasks)
    try:
        while waiting or running:
            # Finished text waits for its turn in memory, so work runs only a little ahead.
            while waiting and len(running) < 3 * jobs:
                task = waiting.popleft()
                work = (style, widest, task._replace(bars=()), [*map(tuple, task.needed())])
                running.append((task, pool.submit(_as_text, *work)))
            task, future = running.popleft()
            text, flaws = future.result()
            out.write(text)
            advance(len(task.bars))
            yield task.symbol, flaws
    except BrokenExecutor:
        raise StreamfitError(
            "a fitting process was killed, so the results are cut short; try --jobs 1"
        ) from None
    finally:
        present.close()
        pool.shutdown(cancel_futures=True)


def _fit(task: Task, write: Callable[[Result], object], advance: Callable[[int], None]) -> Flaws:
    flaws: Flaws = set()
    for results in task.results():
        for result in results:
            write(result)
            if result.flaw and result.flaw_date:
                flaws.add((result.flaw, result.flaw_date))
        advance(len(task.bars) if task.last else 1)
    return flaws


def _as_text(style: str, widest: str, task: Task, bars: list[tuple[Any, ...]]) -> tuple[str, Flaws]:
    """Fit one symbol in a worker. Its bars come as plain tuples, which pickle faster."""
    text = StringIO()
    write = formats.writer(style, text, [widest])
    heading = text.tell()
    flaws = _fit(task._replace(bars=[Bar(*bar) for bar in bars]), write, _stop_if_dismissed)
    return text.getvalue()[heading:], flaws


def _stop_if_dismissed(_bars: int) -> None:
    if _dismissed.is_set():
        raise CancelledError


def _follow_parent(dismissal: Any) -> None:
    """Make a worker ignore Ctrl-C, drop its work when the pipe closes, and die with the command."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = parent_process()
    assert parent is not None

    def watch() -> None:
        wait([dismissal])
        _dismissed.set()
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1
