"""Keeps the `[[feeds]]` of the settings running, and turns their problems into troubles.

Each feed has a process of its own, `child.py`. So a vendor's library cannot hold up a tick or end
the daemon, which never imports one.
"""

import asyncio
import signal
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import Iterable
from contextlib import suppress

from pydantic import ValidationError

from streamfit.feed import child
from streamfit.feed.prerequisites import check
from streamfit.pipeline.health import Health, at_feed
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import log
from streamfit.settings import Settings
from streamfit.settings.feeds import Feed

_COMMAND = (sys.executable, "-P", "-m", child.__name__)
_RESTARTS = "it is started again by itself; if this goes on, see the log and the machine's memory"

_STEADY_SECONDS = 60
_MOST_RELAPSES = 2
"""A relapse is a process that says that it works, and dies within `_STEADY_SECONDS`. After this
many in a row, the feed's trouble stays until a process has lasted that long. Otherwise each restart
would clear the trouble before it had lasted long enough for a notice."""


class Supervisor:
    """Runs all the feeds of a single daemon. Raises `StreamfitError` for one that cannot run."""

    def __init__(self, settings: Settings, health: Health) -> None:
        self._health = health
        self._changed = asyncio.Event()
        self._running: dict[_Keeper, asyncio.Task[None]] = {}
        self.follow(settings)

    def follow(self, settings: Settings) -> None:
        """Take up other feeds, or raise `StreamfitError` and change nothing."""
        check(settings)
        self._settings = settings
        self._changed.set()

    async def run(self) -> None:
        """Run until cancelled, and then let each feed send what it holds."""
        try:
            while True:
                await self._changed.wait()
                self._changed.clear()
                await self._match(self._settings)
        finally:
            await self._stop(list(self._running))

    async def _match(self, settings: Settings) -> None:
        """Stop the feeds that the settings have changed or dropped, and start those they add."""
        wanted = settings.named_feeds
        unwanted = [each for each in self._running if wanted.get(each.name) != each.feed]
        await self._stop(unwanted)
        # A reload cures nothing by itself, so a changed feed keeps its troubles until it works.
        for keeper in unwanted:
            del self._running[keeper]
            if keeper.name in wanted:
                keeper.clear_symbols(but=wanted[keeper.name].symbols)
            else:
                keeper.clear_all()
        troubled = {each.name: each.troubled for each in unwanted}
        kept = {each.name for each in self._running}
        for name in (each for each in wanted if each not in kept):
            keeper = _Keeper(settings, name, self._health)
            keeper.troubled = troubled.get(name, set())
            self._running[keeper] = asyncio.create_task(keeper.run())

    async def _stop(self, keepers: list["_Keeper"]) -> None:
        tasks = [self._running[each] for each in keepers]
        for task in tasks:
            if not task.cancelling():
                task.cancel()
        if tasks:
            await asyncio.wait(tasks)


async def keep_running(settings: Settings, feed: Feed, health: Health) -> None:
    """Run one feed on a cluster's node until cancelled.

    Its troubles are then cleared, since another node may take the feed over.
    """
    name = next(name for name, each in settings.named_feeds.items() if each == feed)
    keeper = _Keeper(settings, name, health)
    try:
        await keeper.run()
    finally:
        keeper.clear_all()


class _Keeper:
    """Starts one feed's process again whenever it ends or hangs, and keeps its troubles."""

    def __init__(self, settings: Settings, name: str, health: Health) -> None:
        self.name, self.feed = name, settings.named_feeds[name]
        self._health = health
        self._briefing = child.briefing(settings, self.feed)
        self.troubled: set[str] = set()
        """The symbols that it has reported a trouble of."""
        self._relapses = 0
        self._began = 0.0
        self._worked = False
        """Whether the present process has ever reported that the feed works."""
        self._failing = False
        """Whether its last report of the feed was a problem, which then explains its exit."""

    async def run(self) -> None:
        backoff = Backoff(first=1, cap=60)
        while True:
            self._began, self._worked, self._failing = time.monotonic(), False, False
            try:
                cause = await self._run_once()
            except Exception as error:  # nobody awaits this task, so it would end in silence
                log.exception("a feed cannot be run", feed=self.name)
                cause = f"the feed {self.name} cannot be run ({type(error).__name__})"
            if cause is not None:
                self._health.report("feed", cause, _RESTARTS, self.name)
            self._relapses = 0 if self._steady else self._relapses + self._worked
            if self._steady or (self._worked and self._relapses < _MOST_RELAPSES):
                backoff.reset()
            delay = backoff.delay()
            why = {"reason": cause} if cause else {}
            log.warning("a feed will restart", feed=self.name, **why, retry_in=round(delay, 1))
            await asyncio.sleep(delay)

    def clear_all(self) -> None:
        self.clear_symbols()
        self._health.clear("feed", self.name)

    def clear_symbols(self, but: Iterable[str] = ()) -> None:
        for symbol in self.troubled.difference(but):
            self._clear_symbol(symbol)

    def _clear_symbol(self, symbol: str) -> None:
        self.troubled.discard(symbol)
        self._health.clear("symbol", at_feed(symbol, self.name))

    @property
    def _steady(self) -> bool:
        return time.monotonic() - self._began > _STEADY_SECONDS

    async def _run_once(self) -> str | None:
        """Run one process to its end. Return why it ended, unless it has reported that itself."""
        name = self.name
        try:
            # In a session of its own, the terminal's Ctrl-C and hang-up do not reach it.
            process = await asyncio.create_subprocess_exec(
                *_COMMAND, name, stdin=PIPE, stdout=PIPE, start_new_session=True
            )
        except OSError as error:
            return f"the feed {name} cannot be started: {error.strerror}"
        log.info("feed started", feed=name, pid=process.pid)
        try:
            status = await self._listen(process)
        except TimeoutError:
            with suppress(ProcessLookupError):
                process.kill()
            return f"the feed {name} hung for {child.SILENT_SECONDS} s"
        finally:
            await _end(process)
        if status < 0:
            return f"the feed {name} was ended by a signal ({signal.strsignal(-status)})"
        if status and self._failing:
            return None
        return f"the feed {name} ended with status {status}"

    async def _listen(self, process: Process) -> int:
        """Give the process its settings, and take its reports until it ends."""
        assert process.stdin is not None and process.stdout is not None
        process.stdin.write(self._briefing)
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(child.SILENT_SECONDS) as silence:
            async for line in process.stdout:
                silence.reschedule(loop.time() + child.SILENT_SECONDS)
                with suppress(ValidationError):  # a stray line, printed as Python started
                    self._take(child.Verdict.model_validate_json(line))
            return await process.wait()

    def _take(self, report: child.Verdict) -> None:
        problem = report.problem
        if report.symbol is not None:
            if problem is None:
                self._clear_symbol(report.symbol)
            else:
                self.troubled.add(report.symbol)
                subject = at_feed(report.symbol, self.name)
                self._health.report("symbol", problem.cause, problem.cure, subject)
            return
        self._failing = problem is not None
        if problem is not None:
            self._health.report("feed", problem.cause, problem.cure, self.name)
        else:
            self._worked = True
            if self._relapses < _MOST_RELAPSES or self._steady:
                self._health.clear("feed", self.name)


async def _end(process: Process) -> None:
    """Tell the process to send what it holds and exit. Kill it if it is slow, or if cancelled."""
    assert process.stdin is not None
    process.stdin.close()
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(process.communicate(), child.DRAIN_SECONDS)
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
