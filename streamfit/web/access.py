"""Access to the HTTP routes: the token, the host names, and which pages may read the answers."""

from base64 import b64decode
from fnmatch import fnmatchcase
from hmac import compare_digest
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler

from streamfit.errors import StreamfitError
from streamfit.phrases import quoted
from streamfit.settings.address import Address
from streamfit.settings.sections import Web

_PROBES = ("/healthz", "/readyz")
"""These routes need no token, because container health checks often cannot send one."""

_EMPTY = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
"""The hash of no text at all. Plotly adds an empty style sheet, and fills it from its script."""

_POLICY = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY}; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Server": "streamfit",
}
_PREFLIGHT = {"Access-Control-Allow-Headers": "Authorization", "Access-Control-Max-Age": "600"}
"""Headers that let a page from an allowed origin send the token, but not the browser's login."""


class Access:
    """Refuses a request that names an unknown host or lacks the token."""

    def __init__(self, address: Address, settings: Web) -> None:
        token = settings.read_token()
        if token is None and not address.loopback:
            raise StreamfitError(
                f"HTTP on {address} is open to other machines, so it needs a token. Set "
                "STREAMFIT_WEB_TOKEN, or use --http 127.0.0.1:PORT or --http off"
            )
        self._token = None if token is None else _bytes(token)
        self._names = [_name(each) for each in ("localhost", str(address), *settings.allowed_hosts)]
        self._origins = settings.allowed_origins

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # HTTP/1.0 probes send no Host. A browser always does, and only browsers can be misled.
        host = request.headers.get("Host")
        if host is not None and not self._knows(_name(host)):
            cure = "Add it to web.allowed_hosts (STREAMFIT_WEB_ALLOWED_HOSTS)"
            raise web.HTTPMisdirectedRequest(text=f"Unknown host {quoted(_name(host))}. {cure}.\n")
        # A browser sends this preflight, with no token, before it lets a page send one.
        if request.method == "OPTIONS" and self._is_allowed_page(request):
            return web.Response(status=204, headers=_PREFLIGHT)
        if request.path not in _PROBES and not self.trusts(request):
            raise web.HTTPUnauthorized(
                text="Send the token as a bearer token, or as the password with any user name.\n",
                headers={"WWW-Authenticate": 'Basic realm="streamfit", charset="UTF-8"'},
            )
        return await handler(request)

    def trusts(self, request: web.Request) -> bool:
        offered = _offered(request.headers.get("Authorization", ""))
        return self._token is None or compare_digest(offered, self._token)

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_POLICY)
        response.headers.setdefault("Cache-Control", "no-store")
        if self._is_allowed_page(request):
            response.headers["Access-Control-Allow-Origin"] = request.headers["Origin"]
            response.headers["Vary"] = "Origin"

    def _is_allowed_page(self, request: web.Request) -> bool:
        """Whether a page from one of `allowed_origins` is asking for a route of the API."""
        return request.path.startswith("/api/") and request.headers.get("Origin") in self._origins

    def _knows(self, name: str) -> bool:
        """Whether a host is allowed. Any IP address is, since DNS rebinding needs a name."""
        try:
            ip_address(name)
        except ValueError:
            return any(fnmatchcase(name, known) for known in self._names)
        return True


def _name(host: str) -> str:
    """A Host header without its port."""
    name, colon, port = host.rpartition(":")
    return (name if colon and port.isdecimal() else host).strip("[]").removesuffix(".").lower()


def _offered(authorization: str) -> bytes:
    """The token in an Authorization header: a bearer token, or a basic login's password."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return _bytes(value.strip())
    try:
        return b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
