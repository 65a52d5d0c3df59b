"""Garbage collection that seldom holds up a tick.

Python collects when allocations outrun releases. A rolling window releases as much as it allocates,
so young objects pile up unseen, and are then all examined at once. A full collection examines every
window of every symbol, for a second or more if there are thousands. So we collect the young often,
and everything as often as a small share of the time pays for.
"""

import asyncio
import gc
import time

_YOUNG_EVERY = 0.05
_FULL_EVERY = 10
"""The fewest seconds between two full collections."""
_REST_PER_WORK = 1000
"""After a full collection, the next waits this many times as long as it took."""
_NEVER = 2**31 - 1


async def collect_in_steps() -> None:
    """Take the collections over from the interpreter, until cancelled."""
    thresholds = gc.get_threshold()
    gc.set_threshold(10_000, 1, _NEVER)
    gc.freeze()  # the modules that are loaded stay for ever, and need never be examined
    full_at = time.monotonic() + _FULL_EVERY
    try:
        while True:
            await asyncio.sleep(_YOUNG_EVERY)
            gc.collect(1)
            if time.monotonic() >= full_at:
                began = time.thread_time()
                gc.collect()
                rest = _REST_PER_WORK * (time.thread_time() - began)
                full_at = time.monotonic() + max(rest, _FULL_EVERY)
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)
