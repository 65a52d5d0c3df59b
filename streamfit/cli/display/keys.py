"""Reads keys from a terminal as they are pressed, with no need of Enter."""

import asyncio
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_KEY = re.compile(r"\x1b[\[O]([\d;]*[A-Za-z~])|(.)")
"""An escape sequence, or else one character."""

_NAMES = {
    "A": "up",
    "B": "down",
    "C": "right",
    "D": "left",
    "5~": "page up",
    "6~": "page down",
    "H": "home",
    "1~": "home",
    "F": "end",
    "4~": "end",
}


@contextmanager
def reading_keys(press: Callable[[str], None]) -> Iterator[bool]:
    """Call `press` with each key's name or character. Yields whether there is a keyboard."""
    if not _in_foreground():
        yield False
        return
    import termios
    import tty

    loop, keyboard = asyncio.get_running_loop(), sys.stdin.fileno()

    def read() -> None:
        typed = b""
        with suppress(OSError):
            typed = os.read(keyboard, 1024)
        if not typed:  # the terminal has gone
            loop.remove_reader(keyboard)
        for sequence, character in _KEY.findall(typed.decode(errors="ignore")):
            press(character or _NAMES.get(sequence, ""))

    modes = termios.tcgetattr(keyboard)
    tty.setcbreak(keyboard)
    loop.add_reader(keyboard, read)
    try:
        yield True
    finally:
        loop.remove_reader(keyboard)
        with suppress(termios.error):
            termios.tcsetattr(keyboard, termios.TCSAFLUSH, modes)


def _in_foreground() -> bool:
    """Whether standard input is our terminal. A background job that set its modes would stop."""
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except (OSError, ValueError, AttributeError):
        return False
