"""The dashboard and the HTTP routes. They read the live state, and never hold up a tick."""

from typing import TYPE_CHECKING

__all__ = ["serve"]

if TYPE_CHECKING:
    from streamfit.web.server import serve
else:

    def __getattr__(name):
        """Import the server late: the history process starts twice as fast without it."""
        if name != "serve":
            raise AttributeError(name)
        from streamfit.web.server import serve

        return serve
