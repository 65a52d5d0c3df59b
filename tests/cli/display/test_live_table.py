import io

import pytest
from rich.cells import cell_len
from rich.console import Console

from streamfit.cli.display.columns import FIGURES, Order
from streamfit.cli.display.live_table import LiveTable
from streamfit.cli.display.received import Received
from streamfit.mqtt.inbox import Delivery
from tests.support.bars import real
from tests.web.served import Site

IBM = real("IBM")[:90]
LONG = "日本" + "X" * 60


@pytest.fixture(scope="module")
def received():
    site = Site(
        windows=(20,),
        alerts=[{"name": "wild", "window": 20, "above": 1}],
        symbols=[{"match": "OIL", "scale": "price"}],
    )
    scaled = [tick | {key: tick[key] * 1e7 for key in tick.keys() - {"date"}} for tick in IBM]
    spiked = [*IBM[:-1], IBM[-1] | {"high": 9000}]
    feeds = {LONG: IBM, "BAD": spiked, "NEW": IBM[-2:], "OIL": scaled, "OLD": IBM[:60]}
    topics = site.settings.topics
    received = Received(topics)
    for symbol, ticks in feeds.items():
        site.send(symbol, ticks)
        summary = site.live.summaries[symbol]
        published = summary.result_publications(symbol, topics)
        for topic, payload, _ in published + summary.alert_publications(symbol, topics):
            received.take(Delivery(topic, payload, 0, 0, False, True, 0))
    return received


@pytest.fixture
def screen(received, monkeypatch):
    def draw(width, *order, height=40):
        monkeypatch.setenv("COLUMNS", str(width))
        monkeypatch.setenv("LINES", str(height))
        console = Console(file=io.StringIO())
        console.print(LiveTable(received, Order(*order)).screen())
        return console.file.getvalue().splitlines()

    return draw


@pytest.mark.parametrize("width", [40, 60, 79, 80, 100, 140, 200])
def test_a_figure_is_whole_or_absent_at_any_width(received, screen, width):
    heading, *lines = screen(width)
    names = [name for name in heading.split() if name in FIGURES]
    results = Order().sorted(list(received.results.values()))
    for line, result in zip(lines, results, strict=False):
        assert line.split()[1 : len(names) + 1] == [FIGURES[name].text(result) for name in names]
    assert max(map(cell_len, lines)) <= width
    assert "vol" in names and (width < 200 or names == list(FIGURES))


@pytest.mark.parametrize(
    ("order", "symbols"),
    [
        (("symbol", True), "日本 OL OI NE BA"),
        (("vol",), "BA 日本 OL OI NE"),
        (("vol", True), "OL 日本 BA OI NE"),
        (("date", True), "OL BA NE OI 日本"),
    ],
)
def test_price_units_follow_percentages_and_blanks_come_last(received, screen, order, symbols):
    vols = {result.symbol: result.vol for result in received.results.values()}
    assert vols["OLD"] < vols[LONG] < vols["BAD"] < vols["OIL"]
    heading, *lines = screen(80, *order)
    assert " ".join(line[:2] for line in lines[:5]) == symbols
    assert order[0] in heading.split()


def test_alerts_and_flaws_are_noted_and_explained(screen):
    lines, day = screen(200), IBM[-1]["date"]
    notes = [line[lines[0].index("notes") :].strip() for line in lines[1:5]]
    assert notes == ["spike ▲ wild", "warming up", "▲ wild", "lagging"]
    text = " ".join(" ".join(lines).split())
    assert "▲ BAD: wild raised at" in text and f"`streamfit fix BAD {day} --delete`" in text


def test_a_window_that_all_rows_share_gives_its_room_to_the_figures(screen):
    heading, *lines = screen(110)
    assert {"rank", "trend", "nu", "sigma"} < set(heading.split())
    assert "window" not in heading and "window 20" in lines[-1]


def test_a_short_terminal_says_what_it_has_no_room_for(screen):
    lines = screen(80, height=12)
    assert len(lines) <= 12 and "more rows" in " ".join(lines)
