"""A feed in which every tick and its order matter, and what the single daemon makes of it."""

import json
import random
import threading
import time
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

from streamfit.daemon.state_dir import open_for_writing
from streamfit.daemon.store import Store
from streamfit.mqtt.inbox import Message
from streamfit.pipeline.processor import Processor
from streamfit.settings import Settings
from streamfit.steps import finish
from tests.support.bars import day
from tests.support.waiting import until

SYMBOLS = [f"S{number}" for number in range(9)] + ["BRK.B", "EUR/USD", "a *>+# 株"]


def revisions(seed=0, symbols=SYMBOLS):
    """Messages without end: new days, revisions that return to old values, and corrections."""
    rng, today = random.Random(seed), dict.fromkeys(symbols, 0)

    def tick(symbol):
        today[symbol] += rng.random() < 0.4
        back, low = rng.choice([0] * 8 + [1, 30]), rng.choice([90, 95.5, 99])
        when = {"symbol": symbol, "date": day(today[symbol] - back).isoformat()}
        if back and rng.random() < 0.2:
            return when | {"delete": True}
        return when | {"high": low + rng.choice([1, 8]), "low": low, "close": low + 1}

    while True:
        chosen = rng.sample(symbols, rng.choice([1, 1, 1, 3]))
        yield f"streamfit/ticks/feed{symbols.index(chosen[0])}", [tick(each) for each in chosen]


class Load:
    """Keeps sending for as long as the context lasts."""

    def __init__(self, client, seed=0):
        self.sent = []
        self._client = client
        self._messages = revisions(seed)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._send)

    def __enter__(self):
        self._thread.start()
        self.goes_on()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def goes_on(self):
        """Wait for more results of every symbol."""
        start = len(self._client.messages)

        def all_heard():
            heard = {each.get("symbol") for _, each in self._client.messages[start:] if each}
            return len(self._client.messages) > start + 100 and heard >= set(SYMBOLS)

        until(all_heard, "results of every symbol")

    def _send(self):
        # The pause only paces the feed. Nothing waits on it.
        while not self._done.wait(0.08):
            messages = [next(self._messages) for _ in range(8)]
            self._client.publish_all(messages)
            self.sent += messages


def single_daemon(messages, **settings):
    """All that its processor and store would publish, by topic, and the bars they would keep."""
    published = defaultdict(list)
    with TemporaryDirectory() as directory, open_for_writing(Path(directory)) as database:
        store = Store(database)
        processor = Processor(Settings(**{"windows": (3,)} | settings), store, {})
        for order, (topic, content) in enumerate(messages, 1):
            payload = content if isinstance(content, bytes) else json.dumps(content).encode()
            finish(processor.handle(Message(topic, payload, order), time.time()))
        outcome = processor.take()
        bars = {symbol: store.newest(symbol, 10**6) for symbol in sorted(outcome.summaries)}
    for topic, payload, _ in outcome.publications:
        published[topic].append(json.loads(payload) if payload else None)
    return published, bars


def rows(bars):
    return [(key, str(bar.day), bar.high, bar.low) for key in bars for bar in bars[key]]


def comparable(content):
    """Without the fields that depend on when, or from what start, it was worked out."""
    return content and {
        key: value for key, value in content.items() if key not in ("steps", "since")
    }


def assert_as_single_daemon(client, messages, **settings):
    """The results end as the single daemon's, and each of its results came on the way, in order."""
    published, bars = single_daemon(messages, **settings)
    for topic in published.keys() - {"streamfit/rejected"}:
        wanted = [comparable(each) for each in published[topic]]

        def missing(topic=topic, wanted=wanted):
            heard = map(comparable, client.on(topic))
            return [each for each in wanted if each not in heard]

        def ended(topic=topic, wanted=wanted):
            return comparable(client.latest.get(topic)) == wanted[-1] and not missing()

        try:
            until(ended, topic)
        except AssertionError as error:
            raise AssertionError(f"{error}: missing {missing()[:1]}") from None
    return published, bars
