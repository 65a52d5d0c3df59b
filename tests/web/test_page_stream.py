import json
import time

import aiohttp
import pytest

from streamfit.engine.alerts.rule import Rule
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.web import event_streams, page_stream, serve, server
from tests.support.bars import BASE, real
from tests.web.served import Site, ending, eventually


class Listener:
    """Takes the stream as the page does."""

    @classmethod
    async def open(cls, site, **query):
        self = cls()
        self.response = await site.client.get(f"{site.url}/_/stream", params=query)
        self.hello = (await self.round())["hello"]
        return self

    async def round(self):
        self.events = events = {"rows": []}
        while "status" not in events:
            name, data, _ = [await self.response.content.readline() for _ in range(3)]
            name, data = name.split()[1].decode(), json.loads(data.removeprefix(b"data: "))
            events[name] = events["rows"] + data if name == "rows" else data
        return events

    def rows(self):
        columns = self.hello["columns"]
        return {row[0]: dict(zip(columns, row, strict=False)) for row in self.events["rows"]}


async def test_a_page_gets_every_row_and_then_only_the_changes(site):
    for number in range(400):
        site.send(f"S{number}", BASE[:4])
    page = await Listener.open(site, window=3)
    assert len(page.rows()) == 400
    site.send("S7", BASE[4:])
    site.send("S8", [{"delete": "all"}])
    await page.round()
    assert page.rows().keys() == {"S7", "S8"}
    assert page.rows()["S7"]["vol"] == site.result("S7", 3)["vol"]
    assert page.rows()["S8"] == {"symbol": "S8"}


async def test_many_ticks_of_a_symbol_are_pushed_as_one_row(site):
    page = await Listener.open(site)
    for tick in BASE:
        site.send("A", [tick])
    assert len((await page.round())["rows"]) == 1
    assert page.rows()["A"]["date"] == BASE[-1]["date"]


async def test_a_symbols_page_hears_of_that_symbol_only(site):
    page = await Listener.open(site, symbol="A")
    assert page.events["detail"] is None
    site.send("B", BASE)
    site.send("A", BASE)
    events = await page.round()
    assert events["rows"] == []
    for result, window in zip(events["detail"]["results"], (3, 20, 60), strict=True):
        assert result.items() >= site.result("A", window).items()


async def test_the_change_is_from_the_day_before_as_it_now_stands(site):
    ticks = real("IBM")[:30]
    site.send("A", ticks[:-1])
    ticks[-5] = ticks[-5] | {"high": ticks[-5]["high"] + 3}
    site.send("YESTERDAY", ticks[:-1])
    site.send("A", [ticks[-1] | {"high": 200}])
    site.send("A", [ticks[-1], ticks[-5]])
    # As after a restart, or on another node of a cluster.
    site.live.update({"A": SymbolSummary.decode(site.live.summaries["A"].encode())})
    change = site.result("A", 20)["vol"] - site.result("YESTERDAY", 20)["vol"]
    assert (await Listener.open(site, window=20)).rows()["A"]["vol_change"] == change != 0
    assert (await Listener.open(site, window=60)).rows()["A"]["vol_change"] is None


async def test_a_symbols_page_hears_of_reloaded_rules(site):
    site.send("A", BASE)
    page = await Listener.open(site, symbol="A")
    assert page.events["detail"]["rules"] == []
    rules = [Rule(name=name, symbols=name, window=3, above=9) for name in "AB"]
    site.live.reloaded(site.settings.model_copy(update={"alerts": rules}))
    (rule,) = (await page.round())["detail"]["rules"]
    assert (rule["name"], rule["above"]) == ("A", 9)


async def test_a_window_that_has_gone_gives_the_middle_one(site):
    assert (await Listener.open(site, window=999)).hello["window"] == 20


@pytest.mark.parametrize(("watched", "opens"), [([3], 3), ([3, 60, 60], 60), ([60, 3], 3)])
async def test_the_page_opens_on_the_window_that_the_rules_watch(served, watched, opens):
    rules = [{"name": str(n), "window": window, "above": 1} for n, window in enumerate(watched)]
    site = await served(alerts=[*rules, {"name": "quiet", "silent_for": 60}])
    assert (await Listener.open(site)).hello["window"] == opens
    assert (await Listener.open(site, window=20)).hello["window"] == 20


async def test_lag_is_judged_by_the_clock_the_calendar_and_the_feeds(served):
    site = await served(
        symbols=[{"match": "COIN", "calendar": "24/7"}],
        feeds=[{"source": "yahoo", "symbols": ["FED"]}],
    )
    for symbol, days_ago in {"COIN": 3, "SHARE": 3, "DEAD": 21}.items():
        site.send(symbol, ending(BASE, days_ago), at=time.time() - days_ago * 86400)
    for symbol in ("FED", "FILE"):
        site.send(symbol, ending(BASE, 21))
    lags = {symbol: row["lag"] for symbol, row in (await Listener.open(site)).rows().items()}
    behind = dict.fromkeys(["COIN", "DEAD", "FED"], "behind")
    assert lags == behind | {"SHARE": None, "FILE": "history"}


async def test_a_symbol_falls_behind_on_an_open_page_with_no_tick(site, monkeypatch):
    monkeypatch.setattr(page_stream, "_RESEND_EVERY", 0)
    monkeypatch.setattr(event_streams, "_HEARTBEAT", 0)
    site.send("A", ending(BASE, 0))
    page = await Listener.open(site)
    assert page.rows()["A"]["lag"] is None
    later = time.time() + 21 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    while (await page.round())["status"]["now"] < later:
        pass
    await page.round()
    assert page.rows()["A"]["lag"] == "behind"


async def test_the_page_is_told_no_secret(served):
    site = await served(broker="wss://user:s3cret@broker.example/mqtt?key=s3cret")
    hello = (await Listener.open(site)).hello
    assert hello["broker"]["url"] == "wss://broker.example:443/mqtt"
    assert "s3cret" not in json.dumps(hello)


async def test_pages_are_limited_and_a_closed_one_gives_up_its_place(site, monkeypatch):
    monkeypatch.setattr(event_streams, "MOST_OPEN", 1)
    page = await Listener.open(site)
    assert (await site.get("/_/stream")).status == 503
    page.response.close()
    await eventually(lambda: not site.live.listeners)
    await Listener.open(site)


@pytest.mark.timeout(120)
async def test_stopping_does_not_wait_for_open_pages(monkeypatch):
    monkeypatch.setattr(server, "_GRACE", 3600)
    site = Site()
    async with aiohttp.ClientSession() as site.client:
        async with serve(site.settings, site.live, site.metrics) as site.url:
            page = await Listener.open(site)
        assert site.live.listeners == []
        page.response.close()
