"""A notifier with a queue and a list of troubles, but no daemon."""

import asyncio

from streamfit.pipeline.health import Health
from streamfit.pipeline.metrics import Metrics
from streamfit.pipeline.notices import Notifier
from streamfit.pipeline.notices.trouble_wording import signature
from streamfit.pipeline.notices.wording import Notice
from streamfit.settings import Settings

RULES = [{"name": name, "silent_for": 1} for name in ("r", "other")]
DAEMON = signature(Settings())


def settings(*sections, **health):
    return Settings.model_validate({"alerts": RULES, "notify": sections, "health": health})


class Sender:
    def __init__(self, *sections, stored=None, **health):
        self.metrics, self.stored, self.health = Metrics(), stored or {}, Health()
        self.notifier = Notifier(settings(*sections, **health), self.metrics, self.health)
        self.queue = self.notifier.open_queue(self.stored)

    def commit(self, *symbols, rule="r", raised=True):
        new = [Notice(each, rule, raised, 0.0, "", f"{each}: up.") for each in symbols]
        self.stored |= self.queue.prepare(new)
        self.queue.committed()

    def metric(self, name):
        return self.metrics.registry.get_sample_value(f"streamfit_{name}")

    async def settled(self):
        await soon(lambda: self.metric("notices_waiting") == 0)


async def soon(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)
