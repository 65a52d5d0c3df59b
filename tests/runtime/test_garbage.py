"""Cycles are still freed, however long they lived."""

import asyncio
import weakref
from types import SimpleNamespace

from streamfit.runtime import garbage


class Cycle:
    def __init__(self):
        self.itself = self


async def test_a_young_cycle_goes_at_once_and_an_old_one_at_the_next_full_collection(monkeypatch):
    async def steps():
        for _ in range(3):
            await asyncio.sleep(0)

    now = 0
    clock = SimpleNamespace(monotonic=lambda: now, thread_time=lambda: 0)
    monkeypatch.setattr(garbage, "_YOUNG_EVERY", 0)
    monkeypatch.setattr(garbage, "time", clock)
    collecting = asyncio.create_task(garbage.collect_in_steps())
    await steps()
    old = Cycle()
    await steps()
    young, old = weakref.ref(Cycle()), weakref.ref(old)
    await steps()
    assert (young(), old() is None) == (None, False)
    now = 11
    await steps()
    assert old() is None
    collecting.cancel()
    await asyncio.wait([collecting])
