"""A loopback server that answers as crypto exchanges, Yahoo and a WebSocket vendor do.

Start a process with `vendor.env` or `vendor.hurried_env`, and then change the vendor as you please:

    vendor.bars["AAPL"] = daily_bars(900, weekends=False)  # edit it to rewrite or withdraw a day
    vendor.markets["AAPL"] = NEW_YORK                      # how Yahoo stamps that symbol's days
    vendor.keep = 3                                        # short answers; 0 for empty ones
    vendor.refusal = 503, {}                               # an error for every request
    vendor.down(); vendor.up()                             # no connection at all
"""

import asyncio
import os
import random
import subprocess
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from aiohttp import web

from tests.support import exchanges
from tests.support.daemon import COMMAND, environment
from tests.support.waiting import free_port, until


class Market(NamedTuple):
    """As Yahoo describes one. It stamps a finished day with the hour at which that opened."""

    kind: str
    zone: str
    opens: int


TOKYO = Market("EQUITY", "Asia/Tokyo", 9)
NEW_YORK = Market("EQUITY", "America/New_York", 9)
FUTURES = Market("FUTURE", "America/New_York", 0)
CURRENCIES = Market("CURRENCY", "Europe/London", 0)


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


def _seconds(day, hour=0, zone=UTC):
    return int(datetime(day.year, day.month, day.day, hour, tzinfo=zone).timestamp())


class Vendor:
    def __init__(self, directory):
        self.directory = directory
        self.bars = {}
        self.splits = {}
        self.markets = {}
        self.live = {}
        """By symbol: (aware datetime, bar), for a last row that Yahoo stamps with that instant."""
        self.keep = None
        """How many of a symbol's newest bars exist just now."""
        self.refusal = None
        """(status, headers) with which to answer everything."""
        self.odd = {}
        """By a word in a request's address: (status, text) or (status, text, headers)."""
        self.requests = []
        """(time, path, query)"""
        self.heard = []
        """What each WebSocket connection has sent."""
        self.greeting = None
        self.replies = {}
        """By a word in what a WebSocket client sends: (delay, text, whether to hang up)."""
        self.answers_pings = True
        """Those of the WebSocket protocol."""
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

    @property
    def hurried_env(self):
        """The same, for a feed that does not wait long: see `redirect/hurry.py`."""
        return self.env | {"VENDOR_HURRY": "1"}

    def down(self):
        self._run(self._runner.cleanup())

    def up(self):
        self._run(self._start())

    def push(self, *messages):
        async def send():
            for each in messages:
                socket = self._socket
                await (socket.send_str(each) if isinstance(each, str) else socket.send_bytes(each))

        self._run(send())

    def hang_up(self):
        self._run(self._socket.close(code=1008, message=b"goodbye"))

    def kill(self):
        self.down()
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
        if request.headers.get("Upgrade") == "websocket":
            return await self._stream(request)
        host = path.split("/")[1].split(".")
        if reply := next(filter(None, map(exchanges.BY_NAME.get, host)), None):
            history = {
                symbol: {_seconds(day): bar for day, bar in self._shown(symbol)}
                for symbol in list(self.bars)
            }
            return web.json_response(reply(path, query, history))
        if "/v8/finance/chart/" in path:
            return self._chart(path.rpartition("/")[2], query)
        return web.Response(text="crumb")

    def _shown(self, symbol):
        bars = sorted(self.bars[symbol].copy().items())  # a test may be changing them
        return bars if self.keep is None else bars[max(len(bars) - self.keep, 0) :]

    async def _stream(self, request):
        socket = web.WebSocketResponse(autoping=self.answers_pings)
        await socket.prepare(request)
        self._socket = socket
        self.heard.append(heard := [])
        if self.greeting:
            await socket.send_str(self.greeting)
        async for message in socket:
            heard.append(message.data)
            for word, reply in self.replies.items():
                if word in str(message.data):
                    self._replying = asyncio.create_task(self._reply(socket, heard, *reply))
        return socket

    async def _reply(self, socket, heard, seconds, text, hangs_up):
        await asyncio.sleep(seconds)
        heard.append(("answered", text))
        await socket.send_str(text)
        if hangs_up:
            await socket.close()

    def _chart(self, symbol, query):
        if symbol not in self.bars:
            error = {"code": "Not Found", "description": "No data found, symbol may be delisted"}
            return web.json_response({"chart": {"result": None, "error": error}}, status=404)
        kind, zone, opens = self.markets.get(symbol, TOKYO)
        start, end = int(query.get("period1", 0)), int(query.get("period2", 2**40))

        def stamped(pairs):
            every = ((_seconds(day, opens, ZoneInfo(zone)), value) for day, value in pairs)
            return {at: value for at, value in every if start <= at < end}

        bars = stamped(self._shown(symbol))
        if live := self.live.get(symbol):
            bars[int(live[0].timestamp())] = live[1]
        splits = {
            str(at): {"date": at, "numerator": ratio, "denominator": 1}
            for at, ratio in stamped(self.splits.items()).items()
        }
        quote = {
            name: [bar[place] for bar in bars.values()]
            for place, name in enumerate(["open", "high", "low", "close"])
        }
        result = {
            "meta": {"currency": "USD", "exchangeTimezoneName": zone, "instrumentType": kind},
            "timestamp": list(bars),
            "events": {"splits": splits},
            "indicators": {
                "quote": [quote | {"volume": [high and 1 for high in quote["high"]]}],
                "adjclose": [{"adjclose": [close and close * 0.9 for close in quote["close"]]}],
            },
        }
        traded = int(live[0].timestamp()) if live else max(bars, default=0) + 3600
        result["meta"]["regularMarketTime"] = traded
        if not bars:
            result = {"meta": result["meta"], "indicators": {"quote": [{}]}}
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
