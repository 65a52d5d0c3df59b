"""Reads the parameters in a request's URL, and answers a wrong one with 400."""

from collections.abc import Sequence

from aiohttp import web


def whole_number(name: str, text: str) -> int:
    if not text.isdecimal() or len(text) > 9:
        raise web.HTTPBadRequest(text=f"{name} must be a whole number, such as 60.\n")
    return int(text)


def known_window(text: str, windows: Sequence[int]) -> int:
    if (window := whole_number("window", text)) not in windows:
        raise web.HTTPBadRequest(text=f"The windows are {', '.join(map(str, windows))}.\n")
    return window
