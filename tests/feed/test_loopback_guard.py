"""The guard that keeps vendors' libraries on loopback.

The forbidden host is a listener of our own on 127.0.0.2, so a broken guard would leak nothing.
`127.2` spells the same address in a way that goes through the resolver, as a name does.
"""

import socket
import subprocess
import sys

import pytest

from tests.support.daemon import environment

SOCKETS = """
import _socket, asyncio, socket, sys
address = "127.0.0.2", int(sys.argv[1])
named = "127.2", address[1]
for attempt in (
    lambda: socket.getaddrinfo(*named),
    lambda: socket.gethostbyname(named[0]),
    lambda: socket.create_connection(named),
    lambda: socket.socket().connect(named),
    lambda: socket.socket().connect_ex(address),
    lambda: _socket.socket().connect(address),
    lambda: socket.socket(type=socket.SOCK_DGRAM).sendto(b"x", address),
    lambda: asyncio.run(asyncio.open_connection(*address)),
):
    try:
        attempt()
    except PermissionError as error:
        print(error)
"""

LIBRARIES = """
import asyncio, sys, aiohttp, curl_cffi
url = f"http://127.0.0.2:{sys.argv[1]}"
curl_cffi.get(f"{url}/curl")
curl_cffi.get(f"{url}/proxy", proxy=url)
curl_cffi.get(f"{url}/moved")

async def main():
    async with curl_cffi.AsyncSession() as session:
        await session.get(f"{url}/multi")
    async with aiohttp.ClientSession() as session:
        await session.get(f"{url}/aiohttp")
        try:
            await session.get(f"{url}/moved")
        except aiohttp.ClientConnectorError as error:
            print(error.os_error)

asyncio.run(main())
"""

AS_A_CHILD = "import subprocess, sys; sys.exit(subprocess.call([sys.executable, *sys.argv[1:]]))"


@pytest.fixture
def forbidden():
    """The port of a listener that nothing may reach."""
    with socket.create_server(("127.0.0.2", 0)) as listener:
        yield listener.getsockname()[1]
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def python(env, *arguments):
    command = [sys.executable, "-c", *map(str, arguments)]
    return subprocess.run(command, env=environment(env), capture_output=True, text=True, timeout=90)


def test_sockets_refuse_another_host_in_a_child_too(vendor, forbidden):
    done = python(vendor.env, AS_A_CHILD, "-c", SOCKETS, forbidden)
    assert done.stdout.count("the tests' guard refuses 127.") == 8, done.stderr


def test_requests_reach_only_the_mock_even_when_they_are_sent_on(vendor, forbidden):
    pytest.importorskip("curl_cffi")
    host = f"127.0.0.2:{forbidden}"
    vendor.odd["/moved"] = 302, "", {"Location": f"http://{host}/on"}
    no_proxies = {name: value for name, value in vendor.env.items() if "proxy" not in name.lower()}
    done = python(no_proxies | {"no_proxy": "*"}, LIBRARIES, forbidden)
    assert done.stdout == "the tests' guard refuses 127.0.0.2\n", done.stderr
    paths = [path.removeprefix(f"/{host}") for _, path, _ in vendor.requests]
    assert paths == ["/curl", "/proxy", "/moved", "/on", "/multi", "/aiohttp", "/moved"]


def test_a_process_that_cannot_be_guarded_does_not_run(vendor, tmp_path):
    unnamed = {name: value for name, value in vendor.env.items() if name != "VENDOR_MOCK"}
    assert python(unnamed, "print('ran')").stdout == ""
    (tmp_path / "curl_cffi.py").write_text("")  # a version that the guard does not know
    unknown = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import curl_cffi; print('ran')"
    done = python(vendor.env, unknown)
    assert done.stdout == "" and "_guard_curl" in done.stderr
