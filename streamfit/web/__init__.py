"""The dashboard and the HTTP routes. They read the board, and never hold up a tick."""

from streamfit.web.server import serve

__all__ = ["serve"]
