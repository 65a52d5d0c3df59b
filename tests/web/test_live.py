"""Chromium, a real daemon and a real broker."""

import asyncio
import re
import subprocess

import pytest
from playwright.async_api import expect

from tests.support.bars import BASE
from tests.support.brokers import program
from tests.support.daemon import environment


@pytest.mark.soak
async def test_both_views_follow_ticks_and_outlive_a_restart(daemon, peer, browse):
    service = daemon(http=True).start()
    overview = await browse(f"http://{service.http}/")
    detail = await browse(f"http://{service.http}/?symbol=ACME")
    pages = (overview, detail)
    for page in pages:
        await page.evaluate("window.neverReloaded = true")
    await expect(overview.get_by_text("No ticks yet")).to_be_visible()
    await expect(detail.get_by_text("holds no such symbol")).to_be_visible()

    async def expect_day(tick):
        vol = feed.result("ACME", date=tick["date"])["vol"]
        await expect(overview.locator("#rows .c-date")).to_have_text(tick["date"])
        await expect(overview.locator("#rows .c-vol")).to_have_text(f"{vol:.1%}")
        await expect(detail.locator(".f-vol .figure")).to_have_text(f"{vol:.1%}")
        await expect(detail.locator("#cursor")).to_contain_text(tick["date"])

    feed = peer(service)
    feed.send("ACME", BASE[:3])
    await expect_day(BASE[2])
    feed.send("ACME", BASE[3])
    await expect_day(BASE[3])
    await expect(overview.locator("#rows .c-spark svg")).to_be_visible()
    assert overview.errors == []

    await asyncio.to_thread(service.stop)
    for page in pages:
        await expect(page.get_by_role("alert")).to_contain_text("cannot reach the daemon")
    await asyncio.to_thread(service.start)
    feed = peer(service)
    for page in pages:
        await expect(page.locator("#link")).to_have_text(f"History to {BASE[3]['date']}")
        await expect(page.get_by_role("alert")).to_be_hidden()
    # Chromium itself reports each connection that failed while the daemon was away.
    overview.errors[:] = [line for line in overview.errors if "net::ERR_" not in line]

    feed.send("ACME", BASE[4])
    await expect_day(BASE[4])
    await detail.locator("#chart").press("Home")
    await expect(detail.locator("#cursor")).to_contain_text(BASE[0]["date"])
    for page in pages:
        assert await page.evaluate("window.neverReloaded")


async def test_the_first_tick_that_the_page_suggests_works(daemon, browse):
    publisher = program("mosquitto_pub")
    service = daemon(http=True, config='prefix = "desk/vol"').start()
    page = await browse(f"http://{service.http}/")
    await expect(page.locator("#first-file")).to_contain_text(f"{service.url} --prefix desk/vol")
    command = (await page.locator("#first-tick").inner_text()).replace("mosquitto_pub", publisher)
    assert f"-h 127.0.0.1 -p {service.port} " in command
    subprocess.run(command, shell=True, check=True, env=environment())
    await expect(page.get_by_role("row").last).to_contain_text(re.compile("^TEST.*Warming up 2/3"))
