"""Chromium, over a live state in this process."""

import re
import time

import pytest
from playwright.async_api import expect

from streamfit.engine.result import Result
from tests.support.bars import BASE, real
from tests.web.served import ending

IBM, GOOG = real("IBM")[:200], real("GOOG")[:200]
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True}


def symbols(page):
    return page.get_by_role("rowheader")


async def test_search_sort_and_window(site, browse):
    for symbol, ticks in {"AF": IBM, "F": IBM[:100], "GOOG": GOOG, "NEW": BASE[:1]}.items():
        site.send(symbol, ticks)
    page = await browse(site.url)
    await expect(symbols(page)).to_have_text(["AF", "F", "GOOG", "NEW"])
    await page.get_by_role("button", name="60", exact=True).click()
    rising = sorted(["AF", "F", "GOOG"], key=lambda symbol: site.result(symbol, 60)["vol"])
    await page.locator("#headings .c-vol button").click()
    await expect(symbols(page)).to_have_text([*reversed(rising), "NEW"])
    await page.locator("#headings .c-vol button").click()
    await page.reload()
    await expect(symbols(page)).to_have_text([*rising, "NEW"])
    await page.get_by_role("searchbox").fill("f")
    await expect(symbols(page)).to_have_text(["F", "AF"])
    site.send("F", [{"delete": "all"}])
    await expect(symbols(page)).to_have_text(["AF"])
    await page.get_by_role("searchbox").fill("zz")
    await expect(page.get_by_text("No symbol matches")).to_be_visible()


@pytest.mark.soak
async def test_ten_thousand_symbols_by_keyboard_alone(site, browse):
    site.send("S0", BASE)
    site.live.update({f"S{number}": site.live.summaries["S0"] for number in range(10_000)})
    page = await browse(site.url)
    await expect(page.locator("#tiles b").first).to_have_text("10,000")
    assert await symbols(page).count() < 50
    for key in ("End", "ArrowUp", "Enter"):
        await page.keyboard.press(key)
    await expect(page.locator("#name")).to_have_text("S9998")
    await page.keyboard.press("Escape")
    await expect(page.get_by_role("link", name="S9998")).to_be_focused()
    await expect(page.get_by_role("link", name="S9998")).to_be_in_viewport()
    await page.keyboard.type("/s512\n")
    await expect(page.locator("#name")).to_have_text("S512")
    await page.go_back()
    await expect(page.get_by_role("searchbox")).to_have_value("s512")
    assert len(site.reads) < 200


async def test_each_state_is_shown_and_explained(served, browse):
    site = await served(alerts=[{"name": "wild", "window": 3, "above": 3}])
    ticks, day = IBM[:40], IBM[39]["date"]
    site.send("FLAT", [{"date": tick["date"], "high": 101, "low": 99} for tick in ticks])
    site.send("GAP", ticks[:20] + ticks[-2:])
    site.send("SPLIT", [*ticks[:-1], {"date": day, "high": 52, "low": 51}])
    site.send("YOUNG", ticks[-3:])
    page = await browse(f"{site.url}/?window=3")
    states = ["", "Gap", "▲ wildSpike", "Warming up 2/3"]
    await expect(page.locator("#rows .c-state")).to_have_text(states)
    cure = re.compile(f"Gap: {ticks[-2]['date']}.*streamfit publish")
    await expect(page.locator("#rows .flawed").first).to_have_attribute("title", cure)
    await page.locator("#rows .c-sigma.noted").first.click()
    note = re.compile("Degenerate.*from −2.000% to \\+2.000% a day")
    await expect(page.locator(".f-sigma")).to_have_attribute("title", note)
    await expect(page.locator("#badges .badge")).to_have_count(0)
    await page.go_back()
    for tile, listed, words in [
        ("flawed", ["GAP", "SPLIT"], f"streamfit fix SPLIT {day} --split RATIO"),
        ("unusual", ["SPLIT"], "the deviation that was forecast for it"),
        ("warming", ["YOUNG"], "holds 2 of its 3 daily moves"),
        ("alert", ["SPLIT"], "vol(3) above 3, since"),
    ]:
        await page.locator(f"#tiles .{tile}").click()
        await expect(symbols(page)).to_have_text(listed)
        await page.get_by_role("link", name=listed[-1]).click()
        await expect(page.get_by_text(words)).to_be_visible()
        await page.get_by_role("link", name="← All").click()
    await page.get_by_role("link", name="SPLIT").click()
    await expect(page.locator("#notices")).to_contain_text(f"streamfit fix SPLIT {day} --accept")
    await page.go_back()
    site.send("SPLIT", [{"date": day, "streamfit": "accept"}])
    await expect(page.locator("#tiles .flawed b")).to_have_text("1")
    await expect(page.locator("#link")).to_have_text(f"History to {day}")
    await expect(page.locator("#rows .c-seen").first).to_have_text(re.compile(r"\d+ y ago"))
    site.live.report("the broker is away")
    await expect(page.get_by_role("alert")).to_contain_text("the broker is away")


async def test_when_the_feeds_die_it_never_says_live_and_a_phone_shows_the_age(served, browse):
    site = await served(symbols=[{"match": "COIN*", "calendar": "24/7"}])
    for number in range(4):
        site.send(f"COIN{number}", ending(IBM[:30], 0))
    page = await browse(site.url, **PHONE)
    light = page.locator("#link")
    await expect(light).to_have_text("Live")
    site.send("FROM_A_FILE", ending(BASE, 21))
    await expect(light).to_have_text("4 of 5 current")
    for number in range(54):
        site.send(f"S{number}", ending(BASE, 21), at=time.time() - 21 * 86400)
    await expect(light).to_have_text("55 of 59 behind")
    await expect(page.locator("#tiles .lagging b")).to_have_text("55")
    for heading in ("Price move", "Vol change"):
        await expect(page.get_by_role("button", name=heading)).to_be_in_viewport()
    await expect(page.locator("#rows .c-vol_change").first).to_contain_text("pp")
    await page.locator("#tiles .lagging").tap()
    await expect(page.locator("#rows .c-seen").first).to_have_text("21 d ago")
    await expect(page.locator("#rows .c-seen").first).to_be_in_viewport()
    await page.get_by_role("link", name="S0", exact=True).tap()
    await expect(light).to_have_text("Behind")
    await expect(page.locator("#notices")).to_contain_text("its market has traded since")


async def test_troubles_are_shown_as_text_with_cause_cure_and_start(site, browse):
    site.send("A", ending(BASE, 0))
    health = site.live.health
    health.report("advice", "the session is short", "lengthen it")
    page = await browse(site.url)
    light, troubles = page.locator("#link"), page.get_by_role("region", name="Troubles")
    await expect(troubles).to_contain_text("The session is short. Lengthen it.")
    await expect(light).to_have_text("Live")
    health.report("feed", "it says <img src=x>", "run `streamfit feed <b>`", subject="<i>yahoo")
    health.report("symbol", "it has no bars", "check its name", subject="B")
    began = f"since {health.troubles[0].since:%Y-%m-%d %H:%M} UTC"
    words = f"Feed <i>yahooit says <img src=x>. run streamfit feed <b>{began}"
    await expect(troubles.get_by_role("listitem").first).to_contain_text(words, ignore_case=True)
    await expect(troubles.locator("img, i")).to_have_count(0)
    await expect(light).to_have_text("2 troubles")
    await troubles.get_by_text("1 more").click()
    await expect(troubles.get_by_text("the session is short")).to_be_visible()
    await page.get_by_role("link", name="A", exact=True).click()
    await expect(light).to_have_text("1 trouble")
    for trouble in health.troubles:
        health.clear(*trouble.key)
    await expect(troubles).to_be_hidden()
    await expect(light).to_have_text("Live")


async def test_the_price_and_its_expected_range_are_in_the_overview_and_the_chart(site, browse):
    site.send("IBM", IBM)
    newest = site.result("IBM", 20)
    ends = [f"{newest[end]:.4g}" for end in ("expected_low", "expected_high")]
    page = await browse(site.url)
    await expect(page.locator("#rows .c-price")).to_have_text(f"{IBM[-1]['close']:.2f}")
    move = f"{IBM[-1]['close'] / IBM[-2]['close'] - 1:+.2%}".replace("-", "\N{MINUS SIGN}")
    await expect(page.locator("#rows .c-price_change")).to_have_text(move)
    await expect(page.locator("#rows .c-expected span")).to_contain_text(ends)
    meaning = Result.model_fields["price"].description
    await expect(page.locator("#headings .c-price")).to_have_attribute("title", meaning)
    await page.get_by_role("link", name="IBM").click()
    await expect(page.locator('[data-field="expected"]')).to_contain_text(ends[1])
    last = await page.evaluate("document.getElementById('plot').data.map(({ y }) => y.at(-1))")
    assert {newest["expected_low"], newest["expected_high"]} < set(last)


@pytest.mark.parametrize(
    "names",
    [
        ["<img src=x><b>&amp;</b>"],
        pytest.param(["EUR/USD?a=1&b#c %2F+", "..", "__proto__"], marks=pytest.mark.soak),
    ],
)
async def test_a_symbol_is_text_and_has_a_link_of_its_own(site, browse, names):
    for name in names:
        site.send(name, BASE)
    page = await browse(site.url)
    for name in names:
        await page.goto(await page.get_by_role("link", name=name, exact=True).get_attribute("href"))
        await expect(page.locator("#name")).to_have_text(name)
        await expect(page.locator("#cursor")).to_contain_text(BASE[-1]["date"])
        await page.keyboard.press("Escape")
    await expect(page.locator("main img")).to_have_count(0)


async def test_the_price_scale_is_never_a_percentage(served, browse):
    site = await served(scale="price")
    site.send("OIL", [tick | {"low": -tick["low"]} for tick in IBM[:40]])
    page = await browse(site.url)
    await expect(page.locator("#rows .c-vol")).to_contain_text("pt")
    await expect(page.locator("#rows")).not_to_contain_text("%")
    await page.get_by_role("link", name="OIL").click()
    await expect(page.locator("#chart.drawn")).to_be_visible()
    await expect(page.locator("#cone-key")).to_contain_text("pt")
    assert "%" not in (await page.locator("#symbol").inner_text()).replace("90% band", "")


async def test_the_chart_draws_reads_out_zooms_and_downloads(served, browse):
    site = await served(alerts=[{"name": "<b>high", "window": 20, "above": 0.5}])
    site.send("IBM", [*IBM[:150], IBM[150] | {"high": 250}, *IBM[151:]])
    page = await browse(f"{site.url}/?symbol=IBM&window=60&span=All")
    cursor, chart = page.locator("#cursor"), page.locator("#chart")
    await expect(cursor).to_have_text(IBM[-1]["date"])
    newest = site.result("IBM", 60)
    traces = await page.evaluate("document.getElementById('plot').data.map((trace) => trace.y)")
    for drawn in (
        [newest["forecast_1"], newest["forecast_5"], newest["forecast_21"]],
        [newest["forecast_low"]] * 2,
        [newest["forecast_high"]] * 2,
        [0.5, 0.5],
    ):
        assert drawn in traces
    assert {site.result("IBM", size)["vol"] for size in (3, 20, 60)} < {y[-1] for y in traces if y}
    marks = "document.getElementById('plot').layout.annotations.map(({ x, text }) => [x, text])"
    assert [150, "spike"] in await page.evaluate(marks)
    await expect(page.locator('[data-tone="alert"]')).to_have_text("<b>high, 20 d 50.0%")
    await expect(page.locator("#cone-key")).to_contain_text(f"Now, 60 d {newest['vol']:.0%}")
    await chart.press("ArrowLeft")
    await expect(page.locator('[data-field="high"]')).to_contain_text(f"{IBM[-2]['high']:.2f}")

    box = await chart.bounding_box()
    await page.mouse.move(box["x"] + 400, box["y"] + 100)
    await page.mouse.down()
    await page.mouse.move(box["x"] + 600, box["y"] + 100, steps=5)
    await page.mouse.up()
    await expect(page.get_by_role("button", name="Reset zoom")).to_be_visible()
    await chart.press("Home")
    await expect(cursor).not_to_contain_text(IBM[0]["date"])
    await page.get_by_role("button", name="Reset zoom").click()
    await chart.press("Home")
    await expect(cursor).to_contain_text(IBM[0]["date"])

    async with page.expect_download() as download:
        await page.get_by_role("link", name="Download CSV").click()
    saved = await download.value
    assert saved.suggested_filename == "IBM-60.csv"
    assert len((await saved.path()).read_text().splitlines()) == len(IBM) + 1


@pytest.mark.soak
async def test_a_phone_needs_no_sideways_scrolling_and_the_theme_is_kept(site, browse):
    site.send("A" * 64, IBM)
    page = await browse(site.url, color_scheme="dark", **PHONE)
    fits = "[document.body, ...document.querySelectorAll('main, #table')].every("
    fits += "(each) => each.scrollWidth <= each.clientWidth)"
    await expect(page.locator("#rows .c-vol")).to_be_visible()
    assert await page.evaluate(fits)
    await symbols(page).get_by_role("link").tap()
    await expect(page.locator("#chart.drawn")).to_be_visible()
    assert await page.evaluate(fits)
    await expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    await page.get_by_role("button", name=re.compile("light and dark")).tap()
    await page.reload()
    await expect(page.locator("html")).to_have_attribute("data-theme", "light")


@pytest.mark.soak
async def test_a_pair_is_named_whole_and_nothing_overflows_at_any_width(served, browse):
    site = await served(scale="price")
    site.send("DOGEUSDT", IBM)
    page = await browse(site.url)
    await expect(symbols(page)).to_have_text(["DOGEUSDT"])
    fits = "[...document.querySelectorAll('#table, #rows .c-symbol')].every("
    fits += "(each) => each.scrollWidth <= each.clientWidth)"
    for width in (1920, 1601, 1401, 1366, 1280, 1261, 1152, 800, 721, 390):
        await page.set_viewport_size({"width": width, "height": 800})
        assert await page.evaluate(fits), width


@pytest.mark.soak
async def test_a_browser_signs_in_with_the_token(served, browse):
    site = await served(web={"token": "s3cret"})
    site.send("IBM", IBM)
    login = {"username": "anyone", "password": "s3cret"}
    for url, options in [
        (site.url, {"http_credentials": login}),
        (site.url.replace("//", "//wall:s3cret@"), {}),
    ]:
        page = await browse(url, **options)
        await page.get_by_role("link", name="IBM").click()
        await expect(page.locator("#chart.drawn")).to_be_visible()
