"""The process in which one feed runs, and the messages between it and its supervisor.

Its one argument is the feed's name. Standard input brings the settings, and the feed stops when
that pipe closes, however the daemon ended. Each line of standard output is a `Verdict`, as JSON.
The log goes to standard error, which is the daemon's.
"""

import asyncio
import os
import pickle
import signal
import sys
import time
from contextlib import suppress
from functools import partial
from threading import Thread
from typing import BinaryIO

import structlog
from pydantic import BaseModel
from structlog.typing import EventDict

from streamfit.errors import StreamfitError
from streamfit.feed.problems import Problem
from streamfit.runtime import logs
from streamfit.runtime.signals import stop_on_signals
from streamfit.settings import Settings
from streamfit.settings.feeds import Feed

DRAIN_SECONDS = 8
"""How long a feed may take to stop."""

SILENT_SECONDS = 120
"""A feed repeats its report every few seconds. One that is silent for this long hangs."""

_LONGEST_TEXT = 1000
_WITHHELD = {"notify", "health", "web", "nats", "cluster"}
"""Settings with secrets that a feed has no use for."""


class Verdict(BaseModel):
    """How one symbol is doing or, with no symbol, the whole feed."""

    symbol: str | None
    problem: Problem | None


def briefing(settings: Settings, feed: Feed) -> bytes:
    """What to write to the process's standard input. Unlike a command line, it is private."""
    given = {name: getattr(settings, name) for name in settings.model_fields_set - _WITHHELD}
    return pickle.dumps((given, feed))


def _take_standard_output() -> int:
    """Keep the pipe to the supervisor for reports, out of the reach of a library's `print`."""
    pipe = os.dup(sys.stdout.fileno())
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return pipe


def _report(pipe: int, symbol: str | None, problem: Problem | None) -> None:
    # Should the process hang with no supervisor left, the kernel ends it.
    signal.alarm(2 * SILENT_SECONDS)
    # A cause may quote the vendor, at any length and in broken Unicode.
    words = problem and Problem(
        *(e[:_LONGEST_TEXT].encode(errors="replace").decode() for e in problem)
    )
    line = Verdict(symbol=symbol, problem=words).model_dump_json() + "\n"
    with suppress(OSError):  # the daemon has gone, and the feed is about to stop
        os.write(pipe, line.encode())


def _stop_when_closed(pipe: BinaryIO) -> None:
    pipe.read()
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(DRAIN_SECONDS)
    os._exit(1)


def _log_as(settings: Settings, name: str) -> None:
    def name_feed(_logger: object, _level: str, event: EventDict) -> EventDict:
        return {"feed": name, **event}

    logs.configure(settings)
    structlog.configure(processors=[name_feed, *structlog.get_config()["processors"]])


async def _run(settings: Settings, feed: Feed, pipe: int) -> None:
    status = 1
    try:
        from streamfit.feed.running import run_feed

        await run_feed(settings, feed, stop_on_signals(), partial(_report, pipe))
        status = 0
    except StreamfitError as error:  # which it has reported
        logs.log.warning("the feed ended", reason=str(error))
    except Exception as error:
        logs.log.exception("the feed crashed")
        cause = f"it crashed with {type(error).__name__}"
        _report(pipe, None, Problem(cause, "the log has the traceback; please report it"))
    os._exit(status)  # with no wait for a thread that a library has left stuck


def main(name: str) -> None:
    pipe = _take_standard_output()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # meant for the daemon, if sent by name
    try:
        given, feed = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):  # the daemon ended while it was starting us
        return
    Thread(target=_stop_when_closed, args=[sys.stdin.buffer], daemon=True).start()
    settings = Settings.model_construct(**given)
    _log_as(settings, name)
    asyncio.run(_run(settings, feed, pipe))


if __name__ == "__main__":
    main(sys.argv[1])
