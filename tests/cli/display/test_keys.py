import os
import pty
import sys
import termios

from streamfit.cli.display import keys
from tests.web.served import eventually


async def test_keys_are_named_as_they_come_and_the_terminal_is_put_back(monkeypatch):
    typist, terminal = pty.openpty()
    with os.fdopen(terminal) as stdin, os.fdopen(typist, "wb", buffering=0) as keyboard:
        monkeypatch.setattr(sys, "stdin", stdin)
        pressed, modes = [], termios.tcgetattr(terminal)
        with keys.reading_keys(pressed.append) as has_keys:
            assert not has_keys, "it is not this process's own terminal"
        monkeypatch.setattr(os, "tcgetpgrp", lambda _: os.getpgrp())
        with keys.reading_keys(pressed.append) as has_keys:
            keyboard.write(b"w\x1b[B\x1bOC\x1b[6~")
            await eventually(lambda: len(pressed) == 4)
        assert has_keys and pressed == ["w", "down", "right", "page down"]
        assert termios.tcgetattr(terminal) == modes
