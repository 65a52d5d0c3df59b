"""A loopback server that answers as crypto exchanges, Yahoo and a WebSocket vendor do."""

import asyncio
import os
import random
import subprocess
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from aiohttp import web

from tests.support import exchanges
from tests.support.daemon import COMMAND, environment
from tests.support.waiting import free_port, until


def daily_bars(days, *, weekends=True, swing=0.02, ending=0):
    """{day: [open, high, low, close]} for the days up to `ending` days ago."""
    rng, price, bars = random.Random(days), 100.0, {}
    for back in range(days - 1, ending - 1, -1):
        day = datetime.now(UTC).date() - timedelta(back)
        if weekends or day.weekday() < 5:
            open, price = price, round(price * (1 + rng.uniform(-swing, swing)), 2)
            bars[day] = [
                open,
                round(max(open, price) * 1.005, 2),
                round(min(open, price) * 0.995, 2),
                price,
            ]
    return bars


def _seconds(day, hour=0):
    return int(datetime(day.year, day.month, day.day, hour, tzinfo=UTC).timestamp())


class Vendor:
    def __init__(self, directory):
        self.directory = directory
        self.bars = {}
        self.splits = {}
        self.refusal = None
        """(status, headers) with which to answer everything."""
        self.odd = {}
        """By a word in a request's address: (status, text) with which to answer it."""
        self.requests = []
        """(time, path, query)"""
        self.heard = []
        """What each WebSocket connection has sent."""
        self.greeting = None
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._socket = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        self._run(self._start())

    @property
    def env(self):
        """Keeps a feed's every request on this server."""
        path = [
            Path(__file__).with_name("redirect"),
            *os.environ.get("PYTHONPATH", "").split(os.pathsep),
        ]
        return {
            "PYTHONPATH": os.pathsep.join(map(str, filter(None, path))),
            "VENDOR_MOCK": self.url,
            "XDG_CACHE_HOME": str(self.directory),
            # In place of the machine's own proxy, which may listen on loopback and lead out.
            **dict.fromkeys(["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"], self.url),
            **dict.fromkeys(["all_proxy", "ALL_PROXY"], self.url),
            **dict.fromkeys(["no_proxy", "NO_PROXY"], "127.0.0.1"),
        }

    def push(self, *texts):
        async def send():
            for text in texts:
                await self._socket.send_str(text)

        self._run(send())

    def hang_up(self):
        self._run(self._socket.close(code=1008, message=b"goodbye"))

    def kill(self):
        self._run(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    async def _start(self):
        app = web.Application()
        app.router.add_route("*", "/{path:.*}", self._answer)
        self._runner = web.AppRunner(app, shutdown_timeout=0.1, access_log=None)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()

    async def _answer(self, request):
        path, query = request.path, request.query
        self.requests.append((time.monotonic(), path, dict(query)))
        if self.refusal:
            return web.Response(status=self.refusal[0], headers=self.refusal[1], text="No")
        for word, (status, text, *headers) in self.odd.items():
            if word in request.path_qs:
                return web.Response(status=status, text=text, headers=dict(*headers))
        if path == "/stream":
            return await self._stream(request)
        if reply := exchanges.BY_NAME.get(path.split("/")[1].split(".")[-2]):
            history = {
                symbol: {_seconds(day): bar for day, bar in bars.items()}
                for symbol, bars in self.bars.items()
            }
            return web.json_response(reply(path, query, history))
        if "/v8/finance/chart/" in path:
            return self._chart(path.rpartition("/")[2], query)
        if path.endswith("/finance/quote"):
            return web.json_response({"quoteResponse": {"result": [], "error": None}})
        return web.Response(text="crumb")

    async def _stream(self, request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        self._socket = socket
        self.heard.append(heard := [])
        if self.greeting:
            await socket.send_str(self.greeting)
        async for message in socket:
            heard.append(message.data)
        return socket

    def _chart(self, symbol, query):
        if symbol not in self.bars:
            error = {"code": "Not Found", "description": "No data found, symbol may be delisted"}
            return web.json_response({"chart": {"result": None, "error": error}}, status=404)
        since = int(query.get("period1", 0))
        bars = {
            at: bar for day, bar in self.bars[symbol].items() if (at := _seconds(day, 1)) >= since
        }
        splits = {
            str(at): {"date": at, "numerator": ratio, "denominator": 1}
            for day, ratio in self.splits.items()
            if (at := _seconds(day, 1)) >= since
        }
        quote = {
            name: [bar[place] for bar in bars.values()]
            for place, name in enumerate(["open", "high", "low", "close"])
        }
        result = {
            "meta": {
                "currency": "JPY",
                "exchangeTimezoneName": "Asia/Tokyo",
                "instrumentType": "EQUITY",
                "validRanges": ["1d", "max"],
            },
            "timestamp": list(bars),
            "events": {"splits": splits},
            "indicators": {
                "quote": [quote | {"volume": [1] * len(bars)}],
                "adjclose": [{"adjclose": [close and close * 0.9 for close in quote["close"]]}],
            },
        }
        return web.json_response({"chart": {"result": [result], "error": None}})


class Feed:
    """`streamfit feed` as a process, with the mock in its vendor's place."""

    def __init__(self, directory, vendor, broker, *arguments, env=None):
        directory.mkdir()
        self._log = directory / "feed.log"
        with self._log.open("w") as out:
            self.process = subprocess.Popen(
                [*COMMAND, "feed", *arguments, "--broker", broker.url],
                stderr=out,
                env=environment(vendor.env | (env or {})),
            )

    @property
    def log(self):
        text = self._log.read_text()
        assert "Traceback" not in text, text
        return text

    def wait_for(self, text, count=1):
        until(lambda: self.log.count(text) >= count or self.process.poll() is not None, text)
        assert self.log.count(text) >= count, self.log

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log

    def failure(self):
        assert self.process.wait(90) != 0, self.log
        return self.log

    def kill(self):
        self.process.kill()
        self.process.wait()
