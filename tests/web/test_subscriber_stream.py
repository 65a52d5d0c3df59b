import asyncio
import json
from secrets import token_hex

import pytest

from streamfit.pipeline.status import Status
from streamfit.web import event_streams
from streamfit.web.subscriber_stream import MOST_PASSED
from tests.support.bars import BASE
from tests.web.served import eventually

RULE = {"name": "wild", "window": 3, "above": 3}
CRASH = BASE[4] | {"high": 52, "low": 51}


class Subscriber:
    @classmethod
    async def open(cls, site, **query):
        self = cls()
        self.site = site
        self.response = await site.client.get(f"{site.url}/api/stream", params=query)
        self.first = await self.until_status()
        return self

    async def until_status(self):
        """The name and data of each event before the next status."""
        events = []
        while True:
            lines = (await self.response.content.readuntil(b"\n\n")).splitlines()
            if lines[0] != b":":
                name, data = lines[0].removeprefix(b"event: "), lines[1].removeprefix(b"data: ")
                if name == b"status":
                    self.status = data
                    return events
                events.append((name.decode(), data))

    async def news(self):
        """Changes the status, to mark where the news end."""
        self.site.live.announce(Status(state="online", daemon=token_hex()))
        return await self.until_status()


def published(site, symbol):
    summary, topics = site.live.summaries[symbol], site.settings.topics
    results = [("result", each.payload) for each in summary.result_publications(symbol, topics)]
    return results + [
        ("alert", each.payload) for each in summary.alert_publications(symbol, topics)
    ]


async def test_it_gives_the_published_messages_and_then_only_those_that_change(served):
    site = await served(alerts=[RULE])
    site.send('B "é" data: x', BASE)
    site.send("A", [*BASE[:4], CRASH])
    site.live.announce(status := Status.online(site.settings))
    reader = await Subscriber.open(site)
    assert reader.first == [
        each for s in sorted(site.live.summaries) for each in published(site, s)
    ]
    assert [name for name, _ in reader.first].count("alert") == 1
    assert reader.status == status.payload

    site.send("A", [CRASH | {"low": 50}])
    assert await reader.news() == published(site, "A")[:3]
    site.live.update({"A": site.live.summaries["A"]._replace(seen=1)})
    assert await reader.news() == []
    site.send("A", BASE[4:5])
    news = await reader.news()
    assert news == published(site, "A") and json.loads(news[-1][1])["state"] == "clear"


async def test_symbol_and_window_narrow_it(site):
    for symbol in ("A", "B", "EUR/USD"):
        site.send(symbol, BASE)
    reader = await Subscriber.open(site, symbol=["EUR/USD", "LATER"], window=[3, 60])
    assert reader.first == published(site, "EUR/USD")[::2]
    for symbol in ("C", "LATER"):
        site.send(symbol, BASE)
    assert await reader.news() == published(site, "LATER")[::2]
    refused = await site.get("/api/stream", window=21)
    assert (refused.status, refused.body) == (400, "The windows are 3, 20, 60.\n")
    assert (await site.client.post(f"{site.url}/api/stream")).status == 405


async def test_it_says_what_has_gone(served):
    site = await served(alerts=[RULE])
    for symbol in "ABC":
        site.send(symbol, [*BASE[:4], CRASH])
    reader = await Subscriber.open(site, window=3)
    site.send("A", [{"delete": "all"}])
    site.live.update({"B": site.live.summaries["B"]._replace(results={})})
    site.live.update({"C": site.live.summaries["C"]._replace(alerts={}), "NEVER_SENT": None})
    assert sorted(await reader.news()) == [
        ("removed", b'{"symbol":"A"}'),
        ("removed", b'{"symbol":"B","window":3}'),
        ("removed", b'{"symbol":"C","rule":"wild"}'),
    ]


async def test_with_no_broker_the_status_says_so(site):
    site.live.announce(Status.online(site.settings))
    reader = await Subscriber.open(site)
    site.live.announce(None)
    await reader.until_status()
    assert json.loads(reader.status)["reason"] == "not connected to the broker"
    site.live.report("the broker is away")
    site.live.health.report("broker", "the broker is away", "start it")
    await reader.until_status()
    status = json.loads(reader.status)
    assert (status["state"], status["reason"]) == ("stalled", "the broker is away")
    assert status["troubles"][0]["cure"] == "start it"


async def test_a_reader_that_falls_behind_skips_to_the_newest_result(site):
    reader = await Subscriber.open(site, window=3)
    for tick in BASE:
        site.send("A", [tick])
    assert await reader.news() == published(site, "A")[:1]


@pytest.mark.parametrize("flaps", [1, 3, MOST_PASSED])
async def test_an_alert_that_is_raised_and_cleared_between_rounds_is_not_skipped(served, flaps):
    site = await served(alerts=[RULE])
    reader = await Subscriber.open(site, symbol="A", window=60)
    site.send("A", BASE)
    messages = []
    for tick in [CRASH, BASE[4]] * flaps:
        for symbol in ("A", "NOT_FOLLOWED", "A"):
            site.send(symbol, [*BASE[:4], tick])
        messages.append(published(site, "A")[-1])
    assert [json.loads(data)["state"] for _, data in messages] == ["raised", "clear"] * flaps
    assert await reader.news() == [published(site, "A")[2], *messages[-MOST_PASSED:]]
    site.send("A", BASE[4:5])
    assert await reader.news() == []


@pytest.mark.timeout(120)
async def test_a_reader_that_takes_nothing_is_cut_off(site, monkeypatch):
    monkeypatch.setattr(event_streams, "_STALLED", 0.1)
    site.send("A", BASE)
    large = site.live.summaries["A"]._replace(results={3: b"0" * 2**20})
    site.live.update({f"S{number}": large for number in range(64)})
    listeners = len(site.live.listeners)
    host, port = site.url.removeprefix("http://").split(":")
    reader, writer = await asyncio.open_connection(host, port)
    writer.write(b"GET /api/stream HTTP/1.0\r\n\r\n")
    assert b" 200 " in await reader.readline()
    await eventually(lambda: len(site.live.listeners) == listeners)
    writer.close()
