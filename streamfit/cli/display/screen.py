"""Lays out the live table on a terminal: the rows in sight, the remarks beneath, and a footer."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from rich.console import Console, Group
from rich.text import Text

from streamfit.cli.display.columns import FIGURES, Order, gap, widths
from streamfit.cli.display.formats import cures, printable
from streamfit.cli.display.received import Received, age, alert_line
from streamfit.engine.alerts.alert import Alert
from streamfit.engine.alerts.opening_window import opening_window
from streamfit.engine.result import Result
from streamfit.phrases import counted

UNUSUAL = 4
"""A surprise from here up comes on about one day in a hundred."""

_REMARK_LINES = 4
"""The lines that remarks may take from a table that needs them all."""

_STYLES = {"symbol": "bold", "vol": "cyan", "date": "dim", "window": "dim"}


class Screen:
    """Shows every result if all fit. If not, it shows one window, and keys move through it."""

    def __init__(self, received: Received, order: Order, console: Console) -> None:
        self.has_keys = False
        self._received = received
        self._order = order
        self._console = console
        self._top = 0
        """The place of the first row in sight."""
        self._page = 1
        """How many rows were last in sight."""
        self._windows_on = 0
        """How many times the next window has been asked for."""
        self._further = False
        """Whether the price's columns give way to those that a narrow terminal hides."""

    def press(self, key: str) -> None:
        moves = {"up": -1, "down": 1, "page up": -self._page, "page down": self._page}
        moves |= {" ": self._page, "home": -self._top, "end": len(self._received.results)}
        self._top += moves.get(key, 0)
        self._windows_on += key == "w"
        self._further ^= key in ("left", "right")

    def draw(self, caption: str, outage: str | None) -> Group:
        """`outage` is why the broker cannot be reached. This runs on the display's own thread."""
        width, height = self._console.size
        lines = height - 2  # less the headings and the footer
        everything = [*self._received.results.values()]
        raised = [*self._received.raised.values()]
        rules = defaultdict(list)
        for alert in raised:
            rules[alert.symbol].append(alert.rule)
        remarks = [*self._remarks(everything, raised)]
        least = min(len(remarks), _REMARK_LINES, lines // 3)

        rows = everything if len(everything) + least <= lines else self._one_window(everything)
        rows = self._order.sorted(rows)
        behind = {each.symbol for each in rows if self._received.settings.days_behind(each)}
        all_old = all(each.symbol in behind for each in rows)
        late = set() if all_old else behind  # a store of plain history is not marked row by row
        beneath = self._fitted(remarks, max(lines - len(rows), least))
        self._page = max(lines - len(beneath), 1)
        if self._order.by is None and len(rows) > self._page:
            rows.sort(key=lambda r: (r.symbol not in rules, not r.flaw, r.symbol not in late))
        top = self._top = max(min(self._top, len(rows) - self._page), 0)
        shown = rows[top : top + self._page]

        state = self._received.state
        facts = [
            outage or (f"daemon {state}" if self._received.status else "no daemon has been seen")
        ]
        if rows and all_old:
            newest = max(each.date for each in rows)
            facts.append(f"day {newest}, {age(newest)} ago")
        elif behind:
            facts.append(f"{len(behind):,} behind")
        if len({each.window for each in rows}) == 1:
            facts.append(f"window {rows[0].window}")
        if len(shown) < len(rows):
            facts.append(f"{top + 1:,}-{top + len(shown):,} of {len(rows):,}")
        facts.append(caption)
        if len(shown) < len(everything):
            facts.append("keys ↑↓→w" if self.has_keys else "use --sort, --symbol or --window")
        elif self.has_keys:
            facts.append("key →")
        tone = "dim" if state == "online" and not outage else "red"
        footer = _one_line(Text(printable(" · ".join(filter(None, facts))), tone))
        blank = [Text()] * (len(shown) + len(beneath) < lines)
        return Group(*self._table(shown, rules, late, width), *blank, *beneath, footer)

    def _one_window(self, results: list[Result]) -> list[Result]:
        windows = sorted({each.window for each in results})
        if not windows:
            return results
        first = windows.index(opening_window(windows, self._received.settings.rules))
        window = windows[(first + self._windows_on) % len(windows)]
        return [each for each in results if each.window == window]

    def _table(
        self,
        results: list[Result],
        rules: Mapping[str, list[str]],
        behind: set[str | None],
        room: int,
    ) -> Iterator[Text]:
        columns = {"symbol": [Text(printable(result.symbol or "")) for result in results]}
        columns |= {name: [_figure(name, result) for result in results] for name in FIGURES}
        columns["notes"] = [
            _notes(each, rules.get(each.symbol or "", []), each.symbol in behind)
            for each in results
        ]
        plain = {name: [cell.plain for cell in column] for name, column in columns.items()}
        by = self._order.by
        fitting = widths(plain, room, by, self._further)
        rows = [[Text(name, "bold" + " underline" * (name == by)) for name in fitting]]
        rows += [[columns[name][row] for name in fitting] for row in range(len(results))]
        for row in rows:
            for cell, (name, width) in zip(row, fitting.items(), strict=True):
                cell.style = cell.style or _STYLES.get(name, "")
                cell.truncate(width, overflow="ellipsis")
                cell.align("right" if name in FIGURES else "left", width)
            yield Text(" " * gap(room)).join(row)

    def _remarks(self, results: list[Result], raised: list[Alert]) -> Iterator[Text]:
        """What goes beneath the table: troubles, the newest alerts, and flaws with their cures."""
        yield from (Text(warning, "bold yellow") for warning in self._received.warnings)
        newest = sorted(raised, key=lambda alert: alert.since, reverse=True)
        yield from (Text(f"▲ {alert_line(alert)}", "red") for alert in newest)
        flaws = {(each.symbol, each.flaw, each.flaw_date): each for each in results if each.flaw}
        yield from (Text(cure, "yellow") for cure in cures(flaws.values()))

    def _fitted(self, remarks: Sequence[Text], room: int) -> list[Text]:
        """The remarks in that many lines: whole if they fit, or else cut to a line each."""
        if len(remarks) > room:
            kept = remarks[: max(room - 1, 0)]
            rest = counted(len(remarks) - len(kept), "more remark")
            remarks = [*kept, Text(f"{rest}: `streamfit status` lists them", "dim")][:room]
        lines, spare = [], room - len(remarks)
        for remark in remarks:
            whole = remark.wrap(self._console, self._console.width)
            fits = len(whole) - 1 <= spare
            lines += [*whole] if fits else [_one_line(remark)]
            spare -= (len(whole) - 1) * fits
        return lines


def _one_line(text: Text) -> Text:
    text.no_wrap, text.overflow = True, "ellipsis"
    return text


def _figure(name: str, result: Result) -> Text:
    text, style = FIGURES[name].text(result), ""
    if name == "surprise" and (result.surprise or 0) >= UNUSUAL:
        style = "bold magenta"
    elif name == "move" and result.price_change:
        style = "green" if result.price_change > 0 else "red"
    return Text(text, style)


def _notes(result: Result, rules: list[str], behind: bool) -> Text:
    """A row's last cell. Its end may be cut, so what puts an alert in doubt comes before it."""
    notes = [Text(f"{age(result.date)} old", "yellow")] if behind else []
    notes += [Text(result.flaw, "yellow")] if result.flaw else []
    notes += [Text(f"▲ {printable(rule)}", "red") for rule in sorted(rules)]
    notes += [Text("suspect", "dim")] if result.suspect and not result.flaw else []
    notes += [] if result.ready else [Text("warming up", "dim")]
    return Text(" ").join(notes)
