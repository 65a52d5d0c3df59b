"""The routes served in this process, over a live state that a real processor fills."""

import asyncio
import json
import time
from datetime import UTC, datetime, timedelta
from itertools import count

from streamfit.engine.series.ledger import MemoryLedger
from streamfit.mqtt.inbox import Message
from streamfit.pipeline.live_state import LiveState
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.processor import Processor
from streamfit.settings import Settings
from streamfit.steps import finish


class Site:
    def __init__(self, **settings):
        self.settings = Settings(**{"http": "127.0.0.1:0", "windows": (3, 20, 60)} | settings)
        self.metrics = Metrics()
        self.live = LiveState({}, self._history)
        self.live.report(None)
        self.url = self.client = None
        self.reads = []
        self.readable = asyncio.Event()
        self.readable.set()
        self._ledger = MemoryLedger()
        self._processor = Processor(self.settings, self._ledger, {})
        self._orders = count(1)

    async def _history(self, symbol):
        self.reads.append(symbol)
        await self.readable.wait()
        return self._ledger.newest(symbol, 10**9)

    def send(self, symbol, ticks, at=None):
        payload = json.dumps([tick | {"symbol": symbol} for tick in ticks]).encode()
        topic = self.settings.topics.ticks("any")
        finish(
            self._processor.handle(Message(topic, payload, next(self._orders)), at or time.time())
        )
        outcome = self._processor.take()
        assert not outcome.refusals
        outcome.report(self.metrics)
        self.live.update(outcome.summaries)

    def result(self, symbol, window):
        return json.loads(self.live.summaries[symbol].results[window])

    async def get(self, path, headers=None, **query):
        async with self.client.get(self.url + path, params=query, headers=headers) as response:
            response.body = await response.text()
        return response

    async def json(self, path, **query):
        response = await self.get(path, **query)
        assert response.status == 200, response.body
        return json.loads(response.body)


def ending(ticks, days_ago):
    """The ticks on consecutive days, of which the last was that many days ago."""
    last = datetime.now(UTC).date() - timedelta(days_ago)
    days = [last - timedelta(back) for back in reversed(range(len(ticks)))]
    return [tick | {"date": str(day)} for tick, day in zip(ticks, days, strict=True)]


async def eventually(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.01)
