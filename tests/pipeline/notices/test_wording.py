import re

import pytest

from streamfit.engine.alerts.rule import Rule
from streamfit.pipeline.notices.wording import Notice, digest, single
from tests.support.bars import real

BARS = real("AAPL")[:60]
SPIKE = BARS[-1] | {"high": BARS[-1]["high"] * 10}


def texts(pipeline, rule, *messages, symbol="A", **settings):
    run = pipeline(windows=[5, 20], alerts=[{"name": "r"} | rule], **settings)
    for ticks in messages:
        run.send("A", [tick | {"symbol": symbol} for tick in ticks])
    return run, [each.text.splitlines()[0] for each in run.notices]


def test_a_volatility_is_a_percentage_and_a_flaw_is_owned_up_to(pipeline):
    run, (up, down) = texts(pipeline, {"window": 20, "above": 2, "clear": 1.5}, BARS, [SPIKE], BARS)
    calm, wild, _ = (result["vol"] for result in run.on("results/A/20"))
    day = SPIKE["date"]
    assert up.startswith(
        f"A: the 20-day volatility is {wild:.0%} on {day}, above 200%. The alert clears at 150% "
        f"or below. Check the data first: the move on {day}"
    )
    assert f"`streamfit fix A {day} --delete`" in up
    assert down == f"A: the 20-day volatility is {calm:.1%} on {day}, no longer above 150%."
    letter = single(run.notices[1])
    assert (letter.title, letter.raised) == ("A: r cleared", False)
    assert letter.body == f"{run.notices[1].text}\nCleared at 1970-01-01 00:00:00 UTC."


@pytest.mark.parametrize(
    ("rule", "settings", "text"),
    [
        ({"window": 20, "above": 0.5}, {"scale": "price"}, r"20-day volatility is [\d.]+ on"),
        ({"window": 5, "long_window": 20, "below": 9}, {}, r"to the 20-day one is [\d.]+ .* 9\.$"),
        ({"field": "forecast_5", "above": 0}, {}, r"forecast for the next 5 days is [\d.]+% "),
    ],
)
def test_other_figures(pipeline, rule, settings, text):
    assert re.search(text, texts(pipeline, rule, BARS, **settings)[1][0])


def test_a_figure_just_past_its_level_does_not_read_the_same(pipeline):
    bars = [bar | {"high": 102.00004, "low": 100, "close": None} for bar in BARS[:5]]
    bars.append(BARS[5] | {"high": 112.00204, "low": 112.00204})
    rule = {"field": "path_nu", "window": 5, "above": 2.4}
    assert " is 2.4004 on " in texts(pipeline, rule, bars, scale="price")[1][0]


@pytest.mark.parametrize(
    ("new", "text"),
    [
        (
            {"window": 20, "above": 9},
            r", and the 20-day volatility is [\d.]+% on .*, not above 900%",
        ),
        (
            {"window": 20, "field": "vol_rank", "above": 0},
            r' to "vol_rank.20. above 0", which does not hold',
        ),
        ({"silent_for": "1h"}, ' to "no tick for 3600 s", which does not hold'),
        ({"flaw": "gap"}, ' to "flaw is gap", which does not hold'),
    ],
)
def test_an_alert_that_a_changed_rule_clears_says_so(pipeline, new, text):
    run, _ = texts(pipeline, {"window": 20, "above": 0}, BARS[:22])
    run.processor.set_rules([Rule(name="r", **new)])
    run.republish()
    _, cleared = run.notices
    assert not cleared.raised and re.fullmatch(
        rf"A: the rule was changed{text}\.(\n.*)?", cleared.text
    )


def test_silence_and_a_forgotten_symbol(pipeline):
    run, _ = texts(pipeline, {"silent_for": "4d"}, BARS)
    run.now = 4 * 86400 + 1
    run.check_silence()
    run.send("A", {"delete": "all"})
    assert [(each.raised, each.text.splitlines()[0]) for each in run.notices] == [
        (True, "A: no tick has come for 4 days. Check its feed."),
        (False, "A: the symbol was forgotten."),
    ]


@pytest.mark.parametrize(
    ("symbol", "shown"),
    [
        *((each, each) for each in ["BTC/USDT:USDT", "EUR_USD", "M&M.NS", "^GSPC", "CL=F", "日経"]),
        ("<!channel>", "%3C!channel%3E"),
        ("a\u202eb", "a%E2%80%AEb"),
        ("@everyone", "%40everyone"),
        ("_a_ *b* ~c~", "%5Fa%5F %2Ab%2A %7Ec%7E"),
        ("[a](http://b)", "%5Ba%5D(http%3A//b)"),
        ("a\r\nBcc: b", "a%0D%0ABcc: b"),
    ],
)
def test_a_symbol_stays_text(pipeline, symbol, shown):
    run, [text] = texts(pipeline, {"flaw": "any"}, [*BARS, SPIKE], symbol=symbol)
    assert single(run.notices[0]).title == f"{shown}: r raised"
    assert symbol == shown or (symbol not in text and "`streamfit fix SYMBOL " in text)


def test_a_digest_gives_each_alerts_newest_state():
    changes = [("A", True, "9%"), ("B", True, "8%"), ("A", False, "2%"), ("C", True, "")]
    notices = [
        Notice(name, "r", up, at, figure, "") for at, (name, up, figure) in enumerate(changes)
    ]
    letter = digest(notices)
    assert letter.title == "3 alerts raised, 1 cleared"
    assert letter.body.splitlines()[:3] == [
        "r is raised for 2 symbols: B (8%), C.",
        "r is clear again for 1 symbol: A (2%).",
        "From 1970-01-01 00:00:00 UTC to 1970-01-01 00:00:03 UTC.",
    ]


@pytest.mark.parametrize(
    ("rule", "scale", "closes", "figure", "price"),
    [
        (
            {"field": "price", "above": 9e4},
            "log",
            (8e4, 90_123.45),
            "price is 90,123.45",
            "90,123.45, up 12.7%",
        ),
        (
            {"field": "price_change", "below": -0.05},
            "log",
            (200, 187.3),
            "move is -6.35%",
            "187.3, down 6.35%",
        ),
        (
            {"field": "price_change", "below": -5},
            "price",
            (18.27, -37.63),
            "move is -55.9",
            "-37.63, down 55.9",
        ),
        (
            {"field": "price", "below": 1},
            "log",
            (1.234e-5, 1.234e-5),
            "price is 0.00001234",
            "0.00001234, unchanged",
        ),
    ],
)
def test_a_notice_gives_the_price_and_the_days_move(pipeline, rule, scale, closes, figure, price):
    bars = [
        {"date": bar["date"], "high": close, "low": close, "close": close}
        for bar, close in zip(BARS, closes, strict=False)
    ]
    run, [text] = texts(pipeline, rule, bars, scale=scale)
    assert f"{figure} on " in text
    assert run.notices[0].text.endswith(f"\nPrice on {BARS[1]['date']}: {price} on the day.")
