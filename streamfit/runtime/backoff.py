"""How long to wait before trying again."""

import random


class Backoff:
    """A delay that doubles up to a cap. Its jitter keeps clients from all returning at once."""

    def __init__(self, first: float = 0.1, cap: float = 5.0) -> None:
        self._first = self._next = first
        self._cap = cap

    def delay(self) -> float:
        delay, self._next = self._next, min(2 * self._next, self._cap)
        return random.uniform(delay / 2, delay)

    def reset(self) -> None:
        self._next = self._first
