"""Logs go to standard error: readable on a terminal, and as JSON lines otherwise."""

import logging
import sys
import time
from contextlib import suppress

import structlog
from structlog.typing import Processor

from streamfit.settings import Settings

log: structlog.typing.FilteringBoundLogger = structlog.get_logger()


class _StandardError:
    """Ignores a failed write, since a full disk or a closed pipe must not end the service."""

    def info(self, line: str) -> None:
        with suppress(OSError):
            # In one write, since the feeds' processes share this stream.
            print(f"{line}\n", end="", file=sys.stderr, flush=True)

    debug = warning = error = critical = exception = info


def configure(settings: Settings) -> None:
    terminal = sys.stderr.isatty()
    readable = terminal if settings.log_format == "auto" else settings.log_format == "text"
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    stamp = structlog.processors.TimeStamper("%H:%M:%S" if readable else "iso", utc=not readable)
    common: list[Processor] = [
        structlog.processors.add_log_level,
        stamp,
        structlog.processors.format_exc_info,
    ]
    # Values are shown by repr, so that a sender's text cannot forge a line or drive the terminal.
    render: Processor = (
        structlog.dev.ConsoleRenderer(
            colors=terminal,
            repr_native_str=True,
            exception_formatter=structlog.dev.plain_traceback,
        )
        if readable
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[*common, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=_StandardError,
    )
    libraries = logging.StreamHandler()
    libraries.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=render, foreign_pre_chain=common)
    )
    logging.basicConfig(handlers=[libraries], level=max(level, logging.WARNING), force=True)


class Throttle:
    """A log for lines that a peer can cause at will: a few a minute, and a count of the rest."""

    def __init__(self, lines: int = 10, seconds: float = 60) -> None:
        self._lines = lines
        self._seconds = seconds
        self._until = 0.0
        self._count = 0

    def info(self, event: str, **values: object) -> None:
        if self._admits(values):
            log.info(event, **values)

    def warning(self, event: str, **values: object) -> None:
        if self._admits(values):
            log.warning(event, **values)

    def _admits(self, values: dict[str, object]) -> bool:
        now = time.monotonic()
        if now >= self._until:
            if self._count > self._lines:
                values["unlogged_before"] = self._count - self._lines
            self._until, self._count = now + self._seconds, 0
        self._count += 1
        if self._count == self._lines:
            values["note"] = "no more of these will be logged this minute"
        return self._count <= self._lines
