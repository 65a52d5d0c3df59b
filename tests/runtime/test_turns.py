"""Busy work lets other tasks in, but only once its turn is over."""

import asyncio

from streamfit.runtime import turns
from streamfit.steps import STEP, finish, in_steps


async def test_a_turn_spans_short_steps_and_starts_afresh_after_a_pause(monkeypatch):
    clock, others, seen = [0.0], [], []
    monkeypatch.setattr(turns, "perf_counter", lambda: clock[0])

    def work():
        for clock[0] in (0.001, 0.003, 0.005, 0.006, 0.010):
            asyncio.get_running_loop().call_soon(others.append, clock[0])
            yield
            seen.append(len(others))
        return "done"

    assert await turns.Turn().run(work()) == "done"
    assert seen == [0, 0, 3, 3, 5]


def test_steps_cover_every_item_and_give_the_result():
    def work():
        sizes = []
        for some in in_steps(range(2 * STEP + 1)):
            sizes.append(len(some))
            yield
        return sizes

    assert finish(work()) == [STEP, STEP, 1]
