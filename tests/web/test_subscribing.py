"""The examples of docs/guides/subscribe.md, run from the manual's own text."""

import re
import subprocess
import sys
import tomllib
from contextlib import AsyncExitStack
from pathlib import Path

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as Server
from playwright.async_api import expect

from streamfit.pipeline.status import Status
from tests.support.bars import BASE
from tests.support.daemon import environment
from tests.support.waiting import until

MANUAL = (Path(__file__).parents[2] / "docs/guides/subscribe.md").read_text(encoding="utf-8")


def example(language, replacements=()):
    (text,) = re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)
    for old, new in dict(replacements).items():
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


@pytest.fixture
async def origin():
    """Serve the manual's page at a new loopback origin. Its query names the daemon and token."""

    async def page(request):
        daemon, token = request.query["daemon"], request.query.get("token", "")
        changes = {"http://127.0.0.1:8080": daemon, 'TOKEN = ""': f'TOKEN = "{token}"'}
        return web.Response(text=example("html", changes), content_type="text/html")

    async def no_icon(request):
        return web.Response(status=204)

    async with AsyncExitStack() as stack:

        async def start():
            app = web.Application()
            app.add_routes([web.get("/", page), web.get("/favicon.ico", no_icon)])
            return f"http://127.0.0.1:{(await stack.enter_async_context(Server(app))).port}"

        yield start


async def daemon_for(served, listed, **web_settings):
    settings = tomllib.loads(example("toml", {"http://localhost:8000": listed}))
    site = await served(web=settings["web"] | web_settings)
    site.live.announce(Status.online(site.settings))
    site.send("<b>A", BASE[:4])
    return site


async def test_a_page_from_a_listed_origin_follows_results_and_no_other_can(served, origin, browse):
    listed, unlisted = await origin(), await origin()
    for token in ("", "s3cret"):
        site = await daemon_for(served, listed, token=token)
        page = await browse(f"{listed}/?daemon={site.url}&token={token}")
        await expect(page.locator("#state")).to_have_text("online")
        for tick in BASE[3:5]:
            site.send("<b>A", [tick])
            vol = site.result("<b>A", 20)["vol"]
            await expect(page.locator("#vols")).to_have_text(f"<b>A {vol:.3f}")
        site.send("<b>A", [{"delete": "all"}])
        await expect(page.locator("#vols")).to_have_text("")
        site.send("B", BASE)
        if token:
            assert page.errors == []
            await page.goto(f"{listed}/?daemon={site.url}&token=wrong")
            await expect(page.locator("#state")).to_contain_text("Send the token")
        else:
            async with page.expect_console_message() as logged:
                stream = f"{site.url}/api/stream"
                await page.evaluate(f"(STREAM) => {{ {example('js')} }}", stream)
            assert (await (await logged.value).args[0].json_value()) == site.result("B", 3)

        async with page.expect_console_message(lambda line: "CORS policy" in line.text):
            await page.goto(f"{unlisted}/?daemon={site.url}&token={token}")
        await expect(page.locator("#state")).to_contain_text("disconnected")
        await expect(page.locator("#vols")).to_have_text("")
        await page.close()
        page.errors[:] = [e for e in page.errors if not re.search("CORS|ERR_FAILED|401", e)]


def test_the_python_subscriber(daemon, peer, tmp_path):
    service = daemon(windows=(20,)).start()
    feed, out = peer(service), tmp_path / "out"
    script = example("python", {"port=1883": f"port={service.port}"})

    def line(symbol):
        feed.send(symbol, BASE)
        result = feed.expect(f"streamfit/results/{symbol}/20", date=BASE[-1]["date"])
        return f"{symbol} {result['date']} {result['price']} {result['vol']}\n"

    before = line("A")
    command = [sys.executable, "-c", script]
    with (
        out.open("w") as file,
        subprocess.Popen(command, stdout=file, env=environment()) as process,
    ):
        try:
            until(lambda: out.read_text() == before, "the retained result")
            feed.send("A", {"delete": "all"})
            after = line("B")
            until(lambda: out.read_text() == before + after, "a new result")
        finally:
            process.terminate()
