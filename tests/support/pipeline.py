"""The daemon's processor and store, with no broker and a clock that the test sets."""

import json

from streamfit.daemon.store import Store
from streamfit.mqtt.inbox import Message
from streamfit.pipeline.processor import Processor
from streamfit.settings import Settings
from streamfit.steps import finish


class Pipeline:
    def __init__(self, database, **settings):
        self.settings = Settings.model_validate({"windows": [3]} | settings)
        self.published = []
        """(topic without the prefix, content)"""
        self.notices = []
        self.flawed = []
        """The results whose flaws are for the log."""
        self.now = 0
        self.store = Store(database)
        self._order = 0
        self.restart()

    def restart(self):
        self.processor = Processor(self.settings, self.store, self.store.summaries())

    def send(self, symbol, *ticks):
        for tick in ticks:
            self.publish(f"streamfit/ticks/{symbol}", tick)

    def publish(self, topic, content):
        self._order += 1
        payload = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.deliver(topic, payload, self._order)

    def deliver(self, topic, payload, order, late=False):
        finish(self.processor.handle(Message(topic, payload, order, late), self.now))
        self._collect()

    def check_silence(self):
        finish(self.processor.check_silence(self.now))
        self._collect()

    def wait(self, until):
        """Move the clock on, and publish all that is then due."""
        self.now = until
        finish(self.processor.publish_due(until))
        self._collect()

    def republish(self):
        for symbol in self.summaries:
            self.processor.republish(symbol, self.now)
        self._collect()

    @property
    def summaries(self):
        """As they are stored."""
        return self.store.summaries()

    def on(self, topic):
        return [content for each, content in self.published if each == topic]

    @property
    def reasons(self):
        return [refusal["reason"] for refusal in self.on("rejected")]

    def bars(self, symbol):
        """(date, high, low, open, close)"""
        return [(str(bar.day), *bar[1:5]) for bar in self.store.newest(symbol, 10**6)]

    def _collect(self):
        processed = self.processor.take()
        self.store.put_summaries(processed.summaries)
        self.notices += processed.notices
        self.flawed += processed.flawed
        for topic, payload, _ in processed.publications:
            content = json.loads(payload, parse_constant=_never) if payload else None
            self.published.append((topic.removeprefix("streamfit/"), content))


def _never(constant):
    raise AssertionError(f"{constant} was published")
