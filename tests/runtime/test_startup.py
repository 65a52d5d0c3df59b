import sys

import pytest

from streamfit.errors import StreamfitError
from streamfit.runtime import startup


def test_windows_is_told_which_commands_cannot_run_there(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    for command in ("demo", "run", "feed", "publish", "watch", "status", "fix"):
        with pytest.raises(StreamfitError, match=f"{command}` needs Linux, macOS or WSL"):
            startup.prepare([command, "--config", "x"])
        startup.prepare([command, "--help"])
    for command in ("fit", "export", "config", "schema", "notify"):
        startup.prepare([command])
