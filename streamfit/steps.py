"""Long work as a generator that yields between short steps.

The code that does the work needs no event loop. A service runs it with `runtime.turns.Turn`, which
lets other tasks in between steps. Anything else runs it with `finish`.
"""

from collections.abc import Generator, Iterable, Iterator
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

Steps = Generator[None, None, T]
"""Work that returns a T."""

STEP = 250
"""How many small items, such as ticks or rows, make one step: a few milliseconds at most."""


def finish(work: Steps[T]) -> T:
    """Run all the steps with no pause."""
    while True:
        try:
            next(work)
        except StopIteration as done:
            result: T = done.value
            return result


def in_steps(items: Iterable[T]) -> Iterator[list[T]]:
    """The items in lists of one step each."""
    rest = iter(items)
    while some := list(islice(rest, STEP)):
        yield some
