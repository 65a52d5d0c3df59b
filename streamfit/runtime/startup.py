"""What a command must do first, before its slow imports. So this module has none."""

import signal
import sys
from collections.abc import Sequence

from streamfit.errors import StreamfitError

_NEED_POSIX = {"demo", "run", "feed", "publish", "watch", "status", "fix"}
"""These speak MQTT, whose client watches its socket in a way that Windows' event loop lacks."""

early_hang_ups: list[int] = []
"""The SIGHUPs that came while `run` was starting. Each asks for a reload, once that can be done."""


def prepare(arguments: Sequence[str]) -> None:
    """Refuse a command that cannot run here, and keep SIGHUP from ending a daemon as it starts.

    `arguments` begin with the command's name.
    """
    command = arguments[0]
    if command not in _NEED_POSIX or {"-h", "--help"} & set(arguments):
        return
    if sys.platform == "win32":
        raise StreamfitError(
            f"`streamfit {command}` needs Linux, macOS or WSL. `streamfit fit` and the Python "
            "library run on Windows too."
        )
    if command == "run":
        signal.signal(signal.SIGHUP, lambda number, _: early_hang_ups.append(number))
