import json
import math
from datetime import UTC, datetime
from itertools import takewhile

import pytest

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.alerts.mistakes import level_warnings
from streamfit.engine.alerts.rule import Rule
from streamfit.engine.days.trading_days import TradingDays
from streamfit.engine.symbol_summary import SymbolSummary
from streamfit.errors import StreamfitError
from streamfit.pipeline.notices.wording import digest, single
from streamfit.settings import load
from tests.support.bars import day, real


def states(run, vols):
    """Send a bar with each Parkinson volatility, and list the changes as (place, state)."""
    changes = []
    for x, vol in enumerate([1, *vols], -1):
        before = len(run.on("alerts/A/r"))
        spread = vol * math.sqrt(4 * math.log(2) / 252)
        run.send("A", {"date": str(day(x)), "high": 100 * math.exp(spread), "low": 100})
        changes += [(x, alert["state"]) for alert in run.on("alerts/A/r")[before:]]
    return changes


def rule(**keys):
    return [{"name": "r", "field": "vol_parkinson", "window": 1} | keys]


def test_flapping_between_the_two_levels_is_one_alert(pipeline):
    run = pipeline(windows=[1], alerts=rule(above=0.4, clear=0.3))
    vols = [0.2, 0.39, 0.41, 0.39, 0.42, 0.31, 0.45, 0.29, 0.39, 0.2, 0.5]
    assert states(run, vols) == [(2, "raised"), (7, "clear"), (10, "raised")]
    alert = run.on("alerts/A/r")[0]
    assert (alert["value"], alert["level"]) == (pytest.approx(0.41), 0.4)
    assert alert["condition"] == "vol_parkinson(1) above 0.4"


def test_a_rule_changed_under_the_same_name_says_so(pipeline):
    run = pipeline(windows=[1], alerts=rule(above=0.1))
    states(run, [0.5])
    run.settings = load(flags={"windows": [1], "alerts": rule(below=9)}, environ={})
    run.restart()
    states(run, [0.5])
    assert [(each["state"], each["level"]) for each in run.on("alerts/A/r")] == [
        ("raised", 0.1),
        ("raised", 9),
    ]


def test_below(pipeline):
    run = pipeline(windows=[1], alerts=rule(below=0.1, clear=0.2))
    assert states(run, [0.15, 0.05, 0.15, 0.25]) == [(1, "raised"), (3, "clear")]


def test_a_ratio_waits_for_the_long_window_and_survives_zero(pipeline):
    run = pipeline(windows=[1, 4], alerts=rule(long_window=4, above=1.5))
    vols = [0.1, 0.1, 0.9, 0, 0, 0, 0, 0.1, 0.1, 0.1]
    assert states(run, vols) == [(7, "raised"), (8, "clear")]


def test_only_matching_symbols(pipeline):
    assert states(pipeline(windows=[1], alerts=rule(above=0.1, symbols="B*")), [0.5]) == []


def test_an_alert_clears_when_its_field_goes_missing(pipeline):
    run = pipeline(windows=[1], alerts=rule(above=0, field="vol_garman_klass"))
    run.send(
        "A", *({"date": str(day(x)), "high": 3, "low": 2, "open": 2, "close": 2} for x in (0, 1))
    )
    run.send("A", {"date": str(day(2)), "high": 3, "low": 2})
    assert [(each["state"], each["value"] is None) for each in run.on("alerts/A/r")] == [
        ("raised", False),
        ("clear", True),
    ]


def test_silence_is_timed_across_restarts_and_a_retained_tick_does_not_break_it(pipeline):
    run = pipeline(alerts=[{"name": "r", "silent_for": "1h"}])
    tick = b'{"date": "2025-03-03", "high": 2, "low": 1}'
    run.send("A", tick)
    for seconds, said in [(3599, 0), (3601, 1), (9000, 1)]:
        run.restart()
        run.now = seconds
        run.deliver("streamfit/ticks/A", tick, 0, late=True)
        run.deliver("streamfit/ticks/A", b'{"date": "2025-03-01", "delete": true}', 0, late=True)
        run.check_silence()
        assert len(run.on("alerts/A/r")) == said
    run.send("A", tick)
    assert [each["state"] for each in run.on("alerts/A/r")] == ["raised", "clear"]


def told(run):
    return [(each["state"], each.get("flaw_date")) for each in run.on("alerts/A/r")]


def test_a_refresh_raises_no_silence_since_ticks_may_be_waiting(pipeline):
    run = pipeline(alerts=[{"name": "r", "silent_for": 60}])
    run.send("A", real("AAPL")[:3])
    run.settings = run.settings.model_copy(update={"windows": (2,)})
    run.now = 3600
    run.restart()
    run.republish()
    assert run.on("results/A/2")
    assert told(run) == []


def test_a_frozen_feed_is_stale_across_restarts_until_a_price_changes(pipeline):
    run = pipeline(alerts=[{"name": "r", "stale_for": 100}, {"name": "s", "silent_for": 100}])
    for run.now, price, said in [(0, 5, 0), (60, 5, 0), (100, 5, 0), (101, 5, 1), (160, 5, 1)]:
        run.send("A", {"time": 1_700_000_000 + run.now, "price": price})
        run.restart()
        run.check_silence()
        assert len(run.notices) == said
    run.send("A", {"time": 1_700_000_200, "price": 6})
    assert [state for state, _ in told(run)] == ["raised", "clear"]
    assert run.on("alerts/A/r")[0]["value"] == 101


def test_with_a_calendar_only_trading_hours_make_a_symbol_stale(pipeline):
    run = pipeline(calendar="XNYS", alerts=[{"name": "r", "stale_for": "30m"}])
    run.now = datetime(2025, 4, 17, 19, 50, tzinfo=UTC).timestamp()  # before Good Friday
    run.send("A", {"time": run.now, "price": 5})
    for minute, said in [(49, 0), (51, 1)]:
        run.now = datetime(2025, 4, 21, 13, minute, tzinfo=UTC).timestamp()
        run.check_silence()
        assert len(run.notices) == said
    assert run.on("alerts/A/r")[0]["value"] == 31 * 60


def test_fx_is_not_stale_between_its_close_on_friday_and_its_opening_on_sunday(pipeline):
    fx = {"timezone": "America/New_York", "day_starts": "17:00", "calendar": "24/5"}
    run = pipeline(**fx, alerts=[{"name": "r", "stale_for": "30m"}])
    run.now = datetime(2025, 4, 25, 20, 59, tzinfo=UTC).timestamp()
    run.send("A", {"time": run.now, "price": 5})
    for minute, said in [(28, 0), (30, 1)]:
        run.now = datetime(2025, 4, 27, 21, minute, tzinfo=UTC).timestamp()
        run.check_silence()
        assert len(run.notices) == said


def test_each_new_flaw_is_told_once_and_mending_clears_it(pipeline):
    run, bars = pipeline(windows=[3, 20], alerts=[{"name": "r", "flaw": "any"}]), real("AAPL")
    run.send("A", bars[:40])
    for bar, times in [(bars[35], 4), (bars[38], 10**6)]:
        run.send("A", *(bar | {"high": bar["high"] * each} for each in (times, times + 1)))
        run.restart()
        run.send("A", bars[40])
    first, second = bars[35]["date"], bars[38]["date"]
    assert [str(each.flaw_date) for each in run.flawed] == [first, second]
    run.send("A", bars[35:41])
    assert told(run) == [("raised", first), ("raised", second), ("clear", None)]


def test_a_chosen_flaw_is_not_hidden_by_a_newer_one(pipeline):
    run, bars = pipeline(windows=[20], alerts=[{"name": "r", "flaw": "gap"}]), real("AAPL")
    run.send("A", bars[:30] + bars[40:45], bars[45] | {"high": bars[45]["high"] * 10})
    assert run.on("results/A/20")[-1]["flaw"] == "spike"
    assert told(run) == [("raised", bars[40]["date"])]
    run.send("A", bars[30:40])
    assert told(run)[1:] == [("clear", None)]


def test_extra_days_is_one_flaw_however_its_date_moves(pipeline):
    run = pipeline(windows=[20], alerts=[{"name": "r", "flaw": "extra-days"}])
    run.send("A", *(bar | {"date": str(day(x))} for x, bar in enumerate(real("AAPL")[:70])))
    assert len(run.flawed) == len(told(run)) == 1


@pytest.mark.parametrize(
    ("field", "window"),
    [(f"forecast_{end}", None) for end in (1, 5, 21, "low", "high")]
    + [("surprise", None), ("surprise", 20), ("vol_rank", 20), ("vol_low", 20), ("vol_high", 20)],
)
def test_a_rule_can_watch_each_estimate(pipeline, field, window):
    run = pipeline(windows=[20, 252], alerts=rule(field=field, window=window, above=-1))
    run.send("A", real("AAPL")[:100])
    assert [each["value"] for each in run.on("alerts/A/r")] == [run.on("results/A/20")[0][field]]
    assert len(run.notices) == 1


def test_a_released_summary_gains_the_new_fields_and_repeats_no_alert(pipeline):
    rules = [*rule(above=0.01, window=20, field="vol"), {"name": "s", "silent_for": "1h"}]
    run = pipeline(windows=[20], alerts=rules)
    run.send("A", real("AAPL")[:100])
    run.now = 7200
    run.check_silence()
    held = run.summaries["A"]
    alerts, result = held.alerts, json.loads(held.results[20])
    assert [each.condition for each in alerts.values()] == [
        "vol(20) above 0.01",
        "no tick for 3600 s",
    ]
    older = json.dumps(dict(takewhile(lambda item: item[0] != "flaw", result.items()))).encode()
    run.store.put_summaries({"A": SymbolSummary({20: older}, alerts, 0.0, "5d41402abc4b")})
    run.now, run.published, run.notices = 7200, [], []
    run.restart()
    run.republish()
    run.check_silence()
    assert [topic for topic, _ in run.published] == ["results/A/20"]
    assert run.published[0][1]["forecast_21"] > 0
    assert (run.summaries["A"].alerts, run.notices) == (alerts, [])


def test_new_rules_are_judged_with_no_tick_and_only_changes_are_told(pipeline):
    kept, gone, eased = (rule(name=name, above=0.1)[0] for name in ("kept", "gone", "eased"))
    run = pipeline(windows=[1], alerts=[kept, gone, eased])
    states(run, [0.5])
    rules = [kept, eased | {"above": 2}, *rule(name="new", above=0.2)]
    run.processor.set_rules(load(flags={"windows": [1], "alerts": rules}, environ={}).alerts)
    run.notices = []
    run.republish()
    changes = [(each.rule, each.raised) for each in run.notices]
    assert changes == [("eased", False), ("new", True), ("gone", False)]
    assert run.notices[-1].text == "A: the rule no longer watches it."


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({"above": 40}, True),
        ({"below": 10, "field": "forecast_21"}, True),
        ({"below": -5, "field": "price_change"}, True),
        ({"below": -0.05, "field": "price_change"}, False),
        ({"above": 40, "field": "price"}, False),
        ({"above": 40, "symbols": ["CL*", "A"]}, True),
        ({"above": 1.5}, False),
        ({"above": 40, "symbols": "CL*"}, False),
        ({"above": 6, "field": "surprise"}, False),
        ({"above": 6, "long_window": 60}, False),
        ({"silent_for": 40, "window": None}, False),
    ],
)
def test_a_level_that_looks_like_a_percentage(keys, warned):
    flags = {"alerts": rule(**{"window": 20} | keys), "symbols": {"match": "CL*", "scale": "price"}}
    settings = load(flags=flags, environ={})
    assert len(level_warnings(settings.alerts, settings.spec)) == warned


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one"),
        ({"above": 1, "below": 0}, "exactly one"),
        ({"above": 1, "clear": 2}, "clear must be at or below"),
        ({"above": 1, "window": 7}, "needs window 7"),
        ({"above": 1, "window": 60, "long_window": 20}, "longer"),
        ({"silent_for": "soon"}, "span"),
        ({"stale_for": "1h"}, "stale_for takes no window"),
        ({"flaw": "any", "above": 1}, "exactly one"),
        ({"flaw": "spiky"}, "spike"),
        ({"flaw": "gap", "clear": 1}, "flaw takes no"),
        ({"field": "vol_rank", "above": 90}, "from 0 to 1"),
        ({"field": "vol_rank", "above": 0.9, "window": None}, "give the window"),
        ({"field": "surprise", "above": 2, "long_window": 60}, "same in every window"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(keys, message):
    with pytest.raises(StreamfitError, match=message):
        load(flags={"alerts": rule(**{"window": 20} | keys)}, environ={})


def test_a_list_of_patterns(pipeline):
    assert states(pipeline(windows=[1], alerts=rule(above=0.1, symbols=["B*", "A"])), [0.5])
    assert not Rule(name="r", symbols=["B*", "A"], flaw="any").covers("AA")


@pytest.mark.parametrize("symbols", ["B*", ["B*"]])
def test_a_rule_with_one_pattern_is_written_as_it_was_released(symbols):
    """Summaries and a cluster's nodes compare digests of this text."""
    assert Rule(name="r", symbols=symbols, window=20, above=0.8).model_dump_json() == (
        '{"name":"r","symbols":"B*","field":"vol","window":20,"long_window":null,"above":0.8,'
        '"below":null,"clear":null,"silent_for":null,"stale_for":null,"flaw":null}'
    )


def wild(bar, times):
    return bar | {"high": bar["high"] * times, "close": bar["high"] * times}


def test_a_surprise_is_raised_anew_for_each_day_but_not_for_each_tick(pipeline):
    bars = real("AAPL")[:102]
    run = pipeline(windows=[20], alerts=rule(field="surprise", window=None, above=4))
    run.send("A", bars[:100], wild(bars[100], 1.4), wild(bars[100], 1.5))
    run.restart()
    run.send("A", wild(bars[100], 1.45), wild(bars[101], 9), wild(bars[101], 10))
    assert [(each["state"], each["date"]) for each in run.on("alerts/A/r")] == [
        ("raised", bar["date"]) for bar in bars[100:]
    ]
    assert [each.state for each in run.notices] == ["raised", "raised"]


def test_a_released_surprise_is_not_told_again_until_the_next_day(pipeline):
    bars = real("AAPL")[:102]
    run = pipeline(windows=[20], alerts=rule(field="surprise", window=None, above=4))
    run.now = datetime.fromisoformat(bars[100]["date"] + "T15:00Z").timestamp()
    run.send("A", bars[:100], wild(bars[100], 1.4))
    held = run.summaries["A"]
    undated = Alert.model_validate(json.loads(held.alerts["r"].payload) | {"date": None})
    run.store.put_summaries({"A": held._replace(alerts={"r": undated})})
    run.restart()
    for tick, said in [(wild(bars[100], 1.5), 1), (wild(bars[101], 9), 2)]:
        run.send("A", tick)
        assert len(run.notices) == said


@pytest.mark.parametrize(("high", "then"), [(3, "raised"), (2.1, "raised"), (2.001, "cleared")])
def test_a_missing_figure_is_unknown_until_it_is_back(pipeline, high, then):
    run = pipeline(windows=[1], alerts=rule(above=1, clear=0.1, field="vol_garman_klass"))
    whole = {"high": 3, "low": 2, "open": 2, "close": 2}
    run.send("A", [whole | {"date": str(day(x))} for x in (0, 1)])
    run.send("A", *({"date": str(day(1)), "high": each, "low": 2} for each in (3, 4)))
    run.restart()
    run.send("A", *[whole | {"date": str(day(1)), "high": high}] * 2)
    assert [each.state for each in run.notices] == ["raised", "unknown", then]
    assert [each.get("unknown") for each in run.on("alerts/A/r")] == [None, True, None]
    letter = single(run.notices[1])
    assert letter.title == "A: r unknown" and "is unknown" in letter.body
    assert "clear" not in str(letter).lower()
    assert digest(run.notices[:2]).body.startswith("r is unknown for 1 symbol: A.")


@pytest.mark.parametrize("forgotten", [False, True])
def test_an_unknown_alert_is_told_of_when_it_goes_with_its_rule_or_symbol(pipeline, forgotten):
    run = pipeline(windows=[1], alerts=rule(above=1, field="vol_garman_klass"))
    run.send(
        "A", [{"date": str(day(x)), "high": 3, "low": 2, "open": 2, "close": 2} for x in (0, 1)]
    )
    run.send("A", {"date": str(day(2)), "high": 3, "low": 2})
    if forgotten:
        run.send("A", {"delete": "all"})
    else:
        run.processor.set_rules([])
        run.republish()
    assert [each.state for each in run.notices] == ["raised", "unknown", "cleared"]


def test_a_closed_markets_trading_time_is_not_counted_again_each_second(pipeline, monkeypatch):
    fx = {"timezone": "America/New_York", "day_starts": "17:00", "calendar": "24/5"}
    run = pipeline(**fx, alerts=[{"name": "r", "stale_for": "30m"}])
    run.now = friday = datetime(2025, 4, 25, 20, 59, tzinfo=UTC).timestamp()
    run.send("A", {"time": run.now, "price": 5})
    counts, count = [], TradingDays.seconds_between
    monkeypatch.setattr(TradingDays, "seconds_between", lambda *a: counts.append(a) or count(*a))
    for run.now in range(int(friday) + 86400, int(friday) + 86400 + 600):
        run.check_silence()
    assert (len(counts), run.notices) == (1, [])


def closes(run, *prices):
    for x, price in enumerate(prices):
        run.send("A", {"date": str(day(x)), "high": price + 1, "low": price - 1, "close": price})


def test_a_price_needs_no_full_window_and_is_raised_once(pipeline):
    run = pipeline(windows=[20], alerts=rule(field="price", window=None, above=100_000.5))
    closes(run, 99_000, 100_000, 100_001, 100_002, 90_000)
    assert [(each["state"], each["value"]) for each in run.on("alerts/A/r")] == [
        ("raised", 100_001),
        ("clear", 90_000),
    ]
    assert run.on("alerts/A/r")[0]["condition"] == "price above 100000.5"


def test_each_days_fall_is_raised_anew(pipeline):
    run = pipeline(alerts=rule(field="price_change", window=None, below=-0.05, clear=-0.02))
    closes(run, 100, 90, 80, 77, 70, 70)
    assert [(each["state"], each["date"]) for each in run.on("alerts/A/r")] == [
        *(("raised", str(day(x))) for x in (1, 2, 4)),
        ("clear", str(day(5))),
    ]


def test_a_released_alert_that_was_cleared_by_a_missing_figure_is_plainly_clear(pipeline):
    """People were told that it had cleared, so only the raising level raises it again."""
    run = pipeline(windows=[1], alerts=rule(above=0.4, clear=0.3))
    states(run, [0.5])
    held = run.summaries["A"]
    stored = json.loads(held.alerts["r"].payload) | {"state": "clear", "value": None, "level": 0.3}
    run.store.put_summaries({"A": held._replace(alerts={"r": Alert.model_validate(stored)})})
    run.restart()
    spread = 0.35 * math.sqrt(4 * math.log(2) / 252)
    run.send("A", {"date": str(day(1)), "high": 100 * math.exp(spread), "low": 100})
    assert [each.state for each in run.notices] == ["raised"]
