"""Results as they arrive: a live table on a terminal, and a line for each otherwise."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from streamfit.cli.display.columns import FIGURES, GAP, Order, widths
from streamfit.cli.display.formats import HEADINGS, cells, cures, printable, table_line
from streamfit.cli.display.received import Received, alert_line
from streamfit.engine.alerts.alert import Alert
from streamfit.engine.days.lag import market_day, oldest_current
from streamfit.engine.result import Result
from streamfit.mqtt.connection import Connection

UNUSUAL = 4
"""A surprise from here up comes on about one day in a hundred."""

_MOST_ALERTS, _MOST_FLAWS = 4, 2
_STYLES = {"symbol": "bold", "vol": "cyan", "date": "dim", "window": "dim"}


class LiveTable:
    """Shows what a subscriber has received, for `watch` and `demo`."""

    def __init__(self, received: Received, order: Order) -> None:
        self.caption = ""
        self.trouble: str | None = None
        """Why the broker cannot be reached."""
        self._received = received
        self._order = order
        self._console = Console()
        self._explained: set[str] = set()
        self._warned: list[str] = []

    @contextmanager
    def showing(self) -> Iterator[None]:
        if self._console.is_terminal:
            with Live(get_renderable=self.screen, console=self._console, refresh_per_second=4):
                yield
        else:
            print(table_line(HEADINGS), flush=True)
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

    def screen(self) -> Group:
        """What a terminal shows. It is called from the display's own thread."""
        width, height = self._console.size
        results = self._order.sorted(list(self._received.results.values()))
        raised = list(self._received.raised.values())
        market = market_day(result.date for result in results)
        remarks = [
            line
            for remark in self._remarks(results, raised)
            for line in remark.wrap(self._console, width)
        ]
        remarks = remarks[: max(height // 2, 1)]
        shown = results[: max(height - len(remarks) - 5, 1)]
        status = self._received.status
        state = f"daemon {status.state}" if status else "no daemon has been seen"
        facts = [printable(self.trouble or state), f"day {market}" if market else ""]
        if len({result.window for result in shown}) == 1:
            facts.append(f"window {shown[0].window}")
        facts.append(self.caption)
        if len(shown) < len(results):
            more = len(results) - len(shown)
            facts.append(f"{more:,} more rows: use --sort, --symbol or --window")
        footer = Text(" · ".join(filter(None, facts)), "red" if self.trouble else "dim")
        return Group(*self._table(shown, raised, market, width), Text(), *remarks, footer)

    def _table(
        self, results: list[Result], raised: list[Alert], market: date | None, room: int
    ) -> Iterator[Text]:
        rules = defaultdict(list)
        for alert in raised:
            rules[alert.symbol].append(alert.rule)
        columns = {"symbol": [Text(printable(result.symbol or "")) for result in results]}
        columns |= {name: [_figure(name, result) for result in results] for name in FIGURES}
        columns["notes"] = [_notes(each, rules[each.symbol or ""], market) for each in results]
        plain = {name: [cell.plain for cell in column] for name, column in columns.items()}
        fitting = widths(plain, room, self._order.by)
        rows = [[Text(name, "bold" + " underline" * (name == self._order.by)) for name in fitting]]
        rows += [[columns[name][row] for name in fitting] for row in range(len(results))]
        for row in rows:
            for cell, (name, width) in zip(row, fitting.items(), strict=True):
                cell.style = cell.style or _STYLES.get(name, "")
                cell.truncate(width, overflow="ellipsis")
                cell.align("right" if name in FIGURES else "left", width)
            yield Text(" " * GAP).join(row)

    def _remarks(self, results: list[Result], raised: list[Alert]) -> Iterator[Text]:
        """What goes beneath the table: warnings, the newest alerts, and flaws with their cures."""
        yield from (Text(warning, "bold yellow") for warning in self._received.warnings)
        newest = sorted(raised, key=lambda alert: alert.since, reverse=True)[:_MOST_ALERTS]
        yield from (Text(f"▲ {alert_line(alert)}", "red") for alert in newest)
        flaws = {(each.symbol, each.flaw, each.flaw_date): each for each in results if each.flaw}
        yield from (Text(cure, "yellow") for cure in cures([*flaws.values()][:_MOST_FLAWS]))
        left = {"alerts": len(raised) - _MOST_ALERTS, "flaws": len(flaws) - _MOST_FLAWS}
        if more := [f"{name}: {number:,}" for name, number in left.items() if number > 0]:
            yield Text(f"More {', '.join(more)}. `streamfit status` lists them.", "dim")


def _figure(name: str, result: Result) -> Text:
    unusual = name == "surprise" and (result.surprise or 0) >= UNUSUAL
    return Text(FIGURES[name].text(result), "bold magenta" if unusual else "")


def _notes(result: Result, rules: list[str], market: date | None) -> Text:
    """A row's last cell. Its end may be cut, so a flaw comes before the alerts that it raised."""
    notes = [Text(result.flaw or "suspect", "yellow")] if result.flaw or result.suspect else []
    notes += [Text(f"▲ {printable(rule)}", "red") for rule in sorted(rules)]
    if market and result.date < oldest_current(market):
        notes.append(Text("lagging", "yellow"))
    if not result.ready:
        notes.append(Text("warming up", "dim"))
    return Text(" ").join(notes)
