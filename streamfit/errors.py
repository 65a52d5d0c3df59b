"""The errors that a user can cause. Each message names the cause, and the cure if any."""


class StreamfitError(Exception):
    """A mistake in the settings, a file or the surroundings. Shown with no traceback."""


class BadTick(StreamfitError, ValueError):
    """A tick was refused, and nothing changed.

    `kind` is one of a few fixed words, fit for counting; the message is the full reason.
    """

    def __init__(self, kind: str, reason: str) -> None:
        super().__init__(kind, reason)
        self.kind = kind

    def __str__(self) -> str:
        return str(self.args[1])
