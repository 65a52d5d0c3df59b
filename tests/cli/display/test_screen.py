import io
import re
from datetime import UTC, datetime, timedelta

import pytest
from rich.cells import cell_len
from rich.console import Console

from streamfit.cli.display.columns import FIGURES, Order
from streamfit.cli.display.received import Received
from streamfit.cli.display.screen import Screen
from streamfit.mqtt.inbox import Delivery
from streamfit.pipeline.status import Counts, Status
from tests.support.bars import real
from tests.web.served import Site, ending

IBM = real("IBM")[:90]
LONG = "日本" + "X" * 60


def received_from(site):
    """What a subscriber holds once it has the site's retained messages."""
    topics = site.settings.topics
    received = Received(topics)
    published = [Status.online(site.settings, site.live.health.troubles).publication(topics)]
    for symbol, summary in site.live.summaries.items():
        published += summary.result_publications(symbol, topics)
        published += summary.alert_publications(symbol, topics)
    for topic, payload, _ in published:
        received.take(Delivery(topic, payload, 0, 0, False, True, 0))
    return received


def drawn(received, width, height, order, keys=()):
    console = Console(file=io.StringIO(), width=width, height=height)
    screen = Screen(received, order, console)
    for key in keys:
        screen.draw("", None)
        screen.press(key)
    console.print(screen.draw("", None))
    return console.file.getvalue().splitlines()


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
    for symbol, ticks in feeds.items():
        site.send(symbol, ticks)
    return received_from(site)


@pytest.fixture(scope="module")
def desk():
    """Sixty symbols in three windows. The last is in alert, and the first is three weeks old."""
    rule = {"name": "wild", "symbols": "S59", "window": 3, "above": 0}
    site = Site(alerts=[rule], calendar="24/7")
    for number in range(60):
        site.send(f"S{number:02}", ending(IBM[:25], 0 if number else 21))
    site.live.health.report("feed", "the vendor is down", "wait", subject="yahoo")
    return received_from(site)


@pytest.fixture
def screen(received):
    return lambda width, *order, height=40: drawn(received, width, height, Order(*order))


def test_sixty_symbols_fit_80_by_24_a_page_at_a_time(desk):
    lines = drawn(desk, 80, 24, Order())
    assert len(lines) == 24 and max(map(cell_len, lines)) <= 80
    assert {"price", "move", "expected", "vol", "nu", "sigma"} < set(lines[0].split())
    assert lines[1].startswith("S59") and "▲ wild" in lines[1]
    assert re.search(r"^S00 .* 2[012] days old", lines[2])  # the age is counted from the local date
    assert lines[-3].startswith("yahoo: the vendor is down; wait (since 20")
    assert "1 behind · window 3 · 1-20 of 60" in lines[-1]
    pages = [drawn(desk, 80, 24, Order(), ["page down"] * n)[1:21] for n in range(3)]
    assert len({line.split()[0] for page in pages for line in page}) == 60


def test_keys_scroll_and_show_other_windows_and_columns(desk):
    assert "window 20 · 40-59 of 60" in drawn(desk, 80, 24, Order(), ["w", "end", "up"])[-1]
    assert "1-20 of 60" in drawn(desk, 80, 24, Order(), ["down", "home", "up"])[-1]
    further = set(drawn(desk, 80, 24, Order(), ["right"])[0].split())
    assert {"rank", "forecast", "surprise", "trend", "nu", "sigma"} < further
    assert drawn(desk, 80, 24, Order("symbol"))[1].startswith("S00")


def test_eighty_columns_hold_the_price_and_the_fit_of_coins_in_every_window():
    site = Site(calendar="24/7")
    for symbol, unit in {"BTC/USDT": 1000, "DOGE/USDT": 0.001}.items():
        scaled = [{key: tick[key] * unit for key in tick.keys() - {"date"}} for tick in IBM]
        site.send(symbol, ending(scaled, 0))
    heading = drawn(received_from(site), 80, 24, Order())[0]
    assert {"window", "price", "move", "vol", "nu", "sigma"} < set(heading.split())


def test_it_shows_the_newest_status_and_does_not_believe_an_old_online():
    topics = Site().settings.topics
    received, now = Received(topics), datetime.now(UTC)

    def after(status):
        received.take(Delivery(topics.status, status.payload, 0, 0, False, True, 0))
        return " ".join(drawn(received, 200, 24, Order()))

    counts = Counts(symbols=0, results=0, raised=0, flawed=0)
    online = Status(state="online", at=now, counts=counts, warnings=["short session"])
    assert "daemon online" in after(online)
    assert "short session" in after(Status(state="online")), "an older daemon's confirmation"
    hung = after(online.model_copy(update={"at": now - timedelta(minutes=6)}))
    assert "daemon unknown" in hung and "It has hung" in hung
    for reason in ("the disk is full", "the store has moved"):
        assert reason in after(Status.stalled(reason))


@pytest.mark.parametrize("width", [40, 60, 79, 80, 100, 140, 240])
def test_a_figure_is_whole_or_absent_at_any_width(received, screen, width):
    heading, *lines = screen(width)
    names = [name for name in heading.split() if name in FIGURES]
    results = Order().sorted(list(received.results.values()))
    for line, result in zip(lines, results, strict=False):
        assert line.split()[1 : len(names) + 1] == [FIGURES[name].text(result) for name in names]
    assert max(map(cell_len, lines)) <= width
    assert "vol" in names and (width < 240 or names == list(FIGURES))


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
    lines, day = screen(240), IBM[-1]["date"]
    notes = [line[lines[0].index("notes") :].strip() for line in lines[1:5]]
    assert notes == ["spike ▲ wild", "warming up", "▲ wild", ""]
    text = " ".join(" ".join(lines).split())
    assert "▲ BAD: wild raised at" in text and f"`streamfit fix BAD {day} --delete`" in text


def test_a_window_that_all_rows_share_gives_its_room_to_the_figures(screen):
    heading, *lines = screen(160)
    assert {"price", "expected", "nu", "sigma"} < set(heading.split())
    assert "window" not in heading and re.search(r"\d, \d+ years ago · window 20", lines[-1])


def test_a_short_terminal_says_what_it_has_no_room_for(screen):
    lines = screen(80, height=8)
    assert len(lines) <= 8 and "1-4 of 5" in lines[-1]
