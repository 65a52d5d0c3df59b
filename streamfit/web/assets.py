"""Serves the dashboard's static files, and the chart library from the `plotly` package."""

import re
from importlib.util import find_spec
from pathlib import Path

from aiohttp import web

_STATIC = Path(__file__).with_name("static")
# The system's table of MIME types may be wrong, and browsers refuse a module of any other type.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class Assets:
    """The routes of the page and its files. Only files that are listed at the start are served."""

    def __init__(self) -> None:
        self._files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
        self._page = (_STATIC / "index.html").read_bytes()
        # Found but not imported: only its script is wanted.
        spec = find_spec("plotly")
        if spec is not None and spec.origin is not None:
            script = Path(spec.origin).with_name("package_data") / "plotly.min.js"
            self._files[script.name] = script
            self._page = self._page.replace(b"</head>", _stand_ins(script) + b"</head>")

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/", self._index), web.get("/_/static/{name}", self._file)]

    async def _index(self, request: web.Request) -> web.Response:
        return web.Response(body=self._page, content_type="text/html", charset="utf-8")

    async def _file(self, request: web.Request) -> web.FileResponse:
        path = self._files.get(request.match_info["name"])
        if path is None:
            raise web.HTTPNotFound
        headers = {"Content-Type": _TYPES[path.suffix], "Cache-Control": "no-cache"}
        return web.FileResponse(path, headers=headers)


def _stand_ins(script: Path) -> bytes:
    """Empty elements with the ids of Plotly's style sheets for maps.

    Plotly adds each sheet unless its id is taken, and our Content-Security-Policy would refuse it.
    """
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', script.read_bytes())
    return b"".join(b'<template id="%b"></template>\n' % each for each in ids)
