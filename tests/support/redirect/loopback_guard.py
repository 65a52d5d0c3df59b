"""Keeps a process on 127.0.0.1, and sends its requests for other hosts to a mock.

The guard does not depend on any vendor's library. Python's sockets refuse every other host before
they look it up. libcurl has sockets of its own, so each transfer is given the mock as its proxy.

The redirection turns `https://HOST/PATH` into `MOCK/HOST/PATH`. If some library's version escapes
it, the request runs into the guard.
"""

import socket
import sys
from functools import cache, wraps
from importlib.util import find_spec
from urllib.parse import urlsplit

_OWN = {None, "", "127.0.0.1", "::1", "localhost", "0.0.0.0", "::"}
_LOOK_UPS = {"socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"}
_SENDS = {"socket.connect", "socket.sendto", "socket.sendmsg"}
_NATIVE = ("aiodns", "pycares", "pycurl", "uvloop")
"""These would look up or connect without Python's sockets, so they cannot be imported."""

_URL, _PROXY, _NO_PROXY = 10002, 10004, 10177
"""libcurl's option numbers."""

_mock = None


def confine(mock):
    """Guard this process, with the mock at this URL. None frees its sockets, but never libcurl."""
    global _mock
    _mock = mock
    _install()


@cache
def _install():
    sys.addaudithook(_audit)
    # These look up a name before they raise their audit event.
    for name in ("connect", "connect_ex", "sendto", "sendmsg"):
        setattr(socket.socket, name, _checking(getattr(socket.socket, name)))
    sys.modules.update(dict.fromkeys(_NATIVE))
    patches = {"aiohttp": _redirect_aiohttp, "curl_cffi": _guard_curl}
    for name in patches.keys() & sys.modules.keys():
        patches.pop(name)(sys.modules[name])
    sys.meta_path.insert(0, AfterImport(patches))


def _check(host):
    host = host.decode() if isinstance(host, bytes) else host
    if _mock is not None and host not in _OWN:
        raise PermissionError(f"the tests' guard refuses {host}")


def _audit(event, arguments):
    if event in _LOOK_UPS:
        _check(arguments[0])
    elif event == "socket.getnameinfo" or (event in _SENDS and isinstance(arguments[-1], tuple)):
        _check(arguments[-1][0])


def _checking(method):
    @wraps(method)
    def checked(self, *arguments):
        address = arguments[-1]
        if isinstance(address, tuple) and len(address) > 1 and isinstance(address[1], int):
            _check(address[0])
        return method(self, *arguments)

    return checked


def _redirected(url):
    own = _mock is None or urlsplit(url).hostname in _OWN
    return url if own else f"{_mock}/{url.partition('://')[2]}"


def _redirect_aiohttp(aiohttp):
    from yarl import URL

    aiohttp.connector.DefaultResolver = aiohttp.ThreadedResolver  # in case it has aiodns already
    request = aiohttp.ClientSession._request

    @wraps(request)
    def redirected(self, method, url, **options):
        moved = _redirected(str(url))
        return request(
            self, method, url if moved == str(url) else URL(moved, encoded=True), **options
        )

    aiohttp.ClientSession._request = redirected


def _guard_curl(curl_cffi):
    """A version that is laid out in another way raises here, and so cannot be imported."""
    library = curl_cffi._wrapper.lib
    guarded = _Libcurl(library)
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "curl_cffi":
            vars(module).update({k: guarded for k, v in vars(module).items() if v is library})
    assert curl_cffi.curl.lib is guarded


class _Libcurl:
    """libcurl's functions. A transfer starts in only two of them."""

    def __init__(self, library):
        self._library = library

    def __getattr__(self, name):
        return getattr(self._library, name)

    def _curl_easy_setopt(self, handle, option, value):
        if option == _URL:
            value = _redirected(value.decode()).encode()
        return self._library._curl_easy_setopt(handle, option, value)

    def curl_easy_perform(self, handle):
        return self._library.curl_easy_perform(self._proxied(handle))

    def curl_multi_add_handle(self, multi, handle):
        return self._library.curl_multi_add_handle(multi, self._proxied(handle))

    def _proxied(self, handle):
        """Through a proxy libcurl looks up no name, and follows no redirect to another host."""
        set_option = self._library._curl_easy_setopt
        if (
            not _mock
            or set_option(handle, _PROXY, _mock.encode())
            or set_option(handle, _NO_PROXY, b"")
        ):
            raise PermissionError("the tests' guard has no mock for libcurl")
        return handle


class AfterImport:
    """Patches a library as it is imported. Most processes never import these, which are slow."""

    def __init__(self, patches):
        self._patches = patches
        self._finding = set()

    def find_spec(self, name, path, target=None):
        if name not in self._patches or name in self._finding:
            return None
        self._finding.add(name)
        try:
            spec = find_spec(name)
        finally:
            self._finding.remove(name)
        if spec is not None:
            execute = spec.loader.exec_module

            def patched(module):
                execute(module)
                self._patches[name](module)

            spec.loader.exec_module = patched
        return spec
