"""Fitting each symbol's bars and writing its results, in one process or in several."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from datetime import date
from io import StringIO
from multiprocessing import get_context, parent_process
from multiprocessing.connection import wait
from typing import Any, TextIO

from streamfit.cli.display import formats
from streamfit.engine.bar import Bar
from streamfit.engine.result import Flaw, Result
from streamfit.engine.series.series import replay
from streamfit.engine.spec import Spec
from streamfit.errors import StreamfitError

Flaws = set[tuple[Flaw, date]]

_RESULTS_A_PROCESS = 30_000
"""The fewest results that are worth starting a further process for."""

_dismissed = threading.Event()
"""Set in a fitting process once its results are not wanted."""


def write_results(
    out: TextIO,
    style: str,
    bars: Mapping[str, list[Bar]],
    spec_of: Callable[[str], Spec],
    jobs: int | None,
    advance: Callable[[int], None],
) -> Iterator[tuple[str, Flaws]]:
    """Write the symbols in order, and yield each one's flaws. `advance` is told of bars done."""
    widest = max(bars, key=lambda symbol: len(formats.printable(symbol)), default="")
    write = formats.writer(style, out, [widest])
    if jobs is None:
        results = sum(len(each) * len(spec_of(symbol).windows) for symbol, each in bars.items())
        jobs = min(_cores(), results // _RESULTS_A_PROCESS)
    jobs = min(jobs, len(bars))
    if jobs < 2:
        for symbol, history in bars.items():
            yield symbol, _fit(symbol, spec_of(symbol), history, write, advance)
        return
    # A forked process would copy the progress bar's locks, and soon every bar of every symbol.
    context = get_context("spawn")
    dismissal, present = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, _follow_parent, (dismissal,))
    running: deque[tuple[str, Future[tuple[str, Flaws]]]] = deque()
    waiting = deque(bars)
    try:
        while waiting or running:
            # Finished text waits for its turn in memory, so work runs only a little ahead.
            while waiting and len(running) < 3 * jobs:
                symbol = waiting.popleft()
                work = (style, widest, symbol, spec_of(symbol), [*map(tuple, bars[symbol])])
                running.append((symbol, pool.submit(_as_text, *work)))
            symbol, future = running.popleft()
            text, flaws = future.result()
            out.write(text)
            advance(len(bars[symbol]))
            yield symbol, flaws
    except BrokenExecutor:
        raise StreamfitError(
            "a fitting process was killed, so the results are cut short; try --jobs 1"
        ) from None
    finally:
        present.close()
        pool.shutdown(cancel_futures=True)


def _fit(
    symbol: str,
    spec: Spec,
    bars: list[Bar],
    write: Callable[[Result], object],
    advance: Callable[[int], None],
) -> Flaws:
    flaws: Flaws = set()
    for results in replay(symbol, spec, bars):
        for result in results:
            write(result)
            if result.flaw and result.flaw_date:
                flaws.add((result.flaw, result.flaw_date))
        advance(1)
    return flaws


def _as_text(
    style: str, widest: str, symbol: str, spec: Spec, bars: list[tuple[Any, ...]]
) -> tuple[str, Flaws]:
    """Fit one symbol in a worker. Its bars come as plain tuples, which pickle faster."""
    text = StringIO()
    write = formats.writer(style, text, [widest])
    heading = text.tell()
    flaws = _fit(symbol, spec, [Bar(*bar) for bar in bars], write, _stop_if_dismissed)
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
