import asyncio
import logging
from base64 import b64encode

import pytest

from streamfit.errors import StreamfitError
from streamfit.settings.address import Address

TOKEN = "s3cret:tökén"
PRIVATE = ["/", "/api/results", "/metrics", "/api/stream", "/_/stream", "/_/csv"]
PRIVATE += ["/_/static/main.js", "/nothing"]


def basic(text):
    return {"Authorization": "Basic " + b64encode(text.encode()).decode()}


async def raw(site, request):
    reader, writer = await asyncio.open_connection(*Address.parse(site.url.removeprefix("http://")))
    writer.write(request)
    reply = await reader.read()
    writer.close()
    return reply


async def test_beyond_loopback_needs_a_token(served):
    with pytest.raises(StreamfitError, match="STREAMFIT_WEB_TOKEN"):
        await served(http="0.0.0.0:0")


async def test_a_taken_port_is_explained(site, served):
    with pytest.raises(StreamfitError, match=r"port is taken.*--http HOST:PORT.*--http off"):
        await served(http=site.url.removeprefix("http://"))


async def test_only_known_host_names_are_answered(served):
    site = await served(web={"allowed_hosts": ["Desk.example:8443", "*.svc.example"]})
    known = ["localhost", "LOCALHOST.:80", "127.0.0.1:1", "[::1]:8080", "[::1]", "desk.example"]
    for host in [*known, "fit.svc.example"]:
        assert (await site.get("/api/results", {"Host": host})).status == 200, host
    for host in ["other.example", "localhost.other.example", "127.0.0.1.other.example:80"]:
        refused = await site.get("/api/results", {"Host": host})
        assert refused.status == 421
        assert "web.allowed_hosts" in refused.body


async def test_a_probe_without_a_host_is_answered(site):
    assert b" 200 " in await raw(site, b"GET /healthz HTTP/1.0\r\n\r\n")


async def test_everything_but_the_probes_needs_the_token(served):
    site = await served(web={"token": TOKEN})
    wrong = [{"Authorization": text} for text in ("Bearer", "Bearer s3cret", "Basic é=", TOKEN)]
    for headers in [None, basic(f"{TOKEN}:"), *wrong]:
        for path in PRIVATE:
            assert (await site.get(path, headers)).status == 401, (path, headers)
    for headers in [{"Authorization": f"Bearer {TOKEN}"}, basic(f"anyone:{TOKEN}")]:
        assert (await site.get("/metrics", headers)).status == 200
    assert (await site.get("/healthz")).status == (await site.get("/readyz")).status == 200


async def test_an_allowed_origin_may_read_the_api_and_nothing_else(served):
    desk = "https://desk.example"
    site = await served(web={"token": "s3cret", "allowed_origins": [desk]})

    async def ask(method, path, origin, **headers):
        headers |= {"Origin": origin}
        async with site.client.request(method, site.url + path, headers=headers) as response:
            assert "Access-Control-Allow-Credentials" not in response.headers
            return response.status, response.headers.get("Access-Control-Allow-Origin")

    token = {"Authorization": "Bearer s3cret"}
    assert await ask("OPTIONS", "/api/results", desk) == (204, desk)
    assert await ask("GET", "/api/results", desk, **token) == (200, desk)
    assert await ask("GET", "/api/stream?token=s3cret", desk) == (401, desk)
    for other in ("http://desk.example", f"{desk}:8443", f"{desk}.other.example", "null"):
        assert await ask("OPTIONS", "/api/results", other) == (401, None)
        assert await ask("GET", "/api/results", other, **token) == (200, None)
    for path in ("/", "/metrics", "/_/stream"):
        assert await ask("GET", path, desk, **token) == (200, None)


async def test_why_it_is_not_ready_needs_the_token(served):
    site = await served(web={"token": TOKEN})
    site.live.report("the broker is away")
    assert (await site.get("/readyz")).body == "not ready\n"
    assert (await site.get("/readyz", basic(f":{TOKEN}"))).body == "the broker is away\n"


async def test_the_token_is_never_logged(served, caplog):
    site = await served(web={"token": "s3cret"})
    caplog.set_level(logging.DEBUG)
    await site.get("/metrics", {"Authorization": "Bearer s3cret"}, token="s3cret")
    await raw(site, b"GET /healthz HTTP/1.0\r\n\r\n")
    malformed = b"GET / HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer s3cret\x01\r\n\r\n"
    assert b" 400 " in await raw(site, malformed)
    assert "s3cret" not in caplog.text


@pytest.mark.parametrize("path", ["/", "/api/results", "/_/static/main.js", "/nothing"])
async def test_every_response_has_a_strict_policy(site, path):
    policy = (await site.get(path)).headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy


async def test_only_the_pages_own_files_are_served(site):
    reply = await raw(site, b"GET /_/static/..%2Fguard.py HTTP/1.0\r\n\r\n")
    assert b" 404 " in reply
