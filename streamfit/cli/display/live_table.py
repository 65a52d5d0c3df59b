"""Results as they arrive: a live table on a terminal, and a line for each otherwise."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live

from streamfit.cli.display.columns import Order
from streamfit.cli.display.formats import HEADINGS, cells, cures, table_line
from streamfit.cli.display.keys import reading_keys
from streamfit.cli.display.received import Received, alert_line
from streamfit.cli.display.screen import Screen
from streamfit.engine.alerts.alert import Alert
from streamfit.engine.result import Result
from streamfit.mqtt.connection import Connection


class LiveTable:
    """Shows what a subscriber has received, for `watch` and `demo`."""

    def __init__(self, received: Received, order: Order) -> None:
        self.caption = ""
        self.outage: str | None = None
        """Why the broker cannot be reached."""
        self._received = received
        self._order = order
        self._console = Console()
        self._screen = Screen(received, order, self._console)
        self._explained: set[str] = set()
        self._warned: list[str] = []

    @contextmanager
    def showing(self) -> Iterator[None]:
        if not self._console.is_terminal:
            print(table_line(HEADINGS), flush=True)
            yield
            return
        with (
            reading_keys(self._screen.press) as self._screen.has_keys,
            Live(get_renderable=self._draw, console=self._console, refresh_per_second=4),
        ):
            yield

    def print_held(self) -> None:
        """Give a pipe the retained messages, which came before `follow` began."""
        results = self._order.sorted(list(self._received.results.values()))
        self._print([*results, *self._received.raised.values()])

    async def follow(self, link: Connection, until: Callable[[], bool] = lambda: False) -> None:
        while not until():
            if not link.inbox:
                await link.changed()
            self._print([self._received.take(delivery) for delivery in link.inbox.take()])

    def _print(self, news: Sequence[Result | Alert | None]) -> None:
        """In a pipe, print results to standard output, and all else to standard error."""
        if self._console.is_terminal:
            return
        results = [each for each in news if isinstance(each, Result)]
        sys.stdout.write("".join(table_line(cells(result)) + "\n" for result in results))
        sys.stdout.flush()
        remarks = [alert_line(each) for each in news if isinstance(each, Alert)]
        flaws = [cure for cure in cures(results) if cure not in self._explained]
        self._explained.update(flaws)
        remarks += flaws
        warnings = self._received.warnings
        remarks += [warning for warning in warnings if warning not in self._warned]
        self._warned = warnings
        sys.stderr.write("".join(f"{remark}\n" for remark in remarks))

    def _draw(self) -> Group:
        return self._screen.draw(self.caption, self.outage)
