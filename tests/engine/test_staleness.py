"""Only a live feed, under a true clock, keeps `stale_for` and `silent_for` quiet."""

import pytest

from tests.support.bars import BASE

RULES = [{"name": "stale", "stale_for": 100}, {"name": "silent", "silent_for": 100}]
YEAR = 365 * 86400
OLD, NEWEST = BASE[0] | {"low": 1}, BASE[-1] | {"low": 1}
each_pace = pytest.mark.parametrize("pace", [None, 50])


def raised_at(run, now):
    run.wait(now)
    run.check_silence()
    return {name for name, alert in run.summaries["A"].alerts.items() if alert.raised}


@each_pace
@pytest.mark.parametrize("repeated", [False, True])
def test_a_tick_under_a_clock_a_year_ahead_puts_off_no_alert(pipeline, pace, repeated):
    run = pipeline(alerts=RULES, pace=pace)
    run.now = YEAR
    run.send("A", BASE, NEWEST)
    run.now = 1000
    if repeated:
        run.send("A", NEWEST)
    assert raised_at(run, 1000) == set()
    run.restart()
    assert raised_at(run, 1099) == set()
    assert raised_at(run, 1101) == {"stale", "silent"}


@each_pace
@pytest.mark.parametrize(
    "tick",
    [
        OLD | {"streamfit": "mend"},
        NEWEST | {"streamfit": "mend"},
        {"date": NEWEST["date"], "split": 2, "streamfit": "mend"},
        {"date": NEWEST["date"], "delete": True, "streamfit": "mend"},
        {"date": OLD["date"], "streamfit": "accept"},
    ],
)
def test_a_fix_neither_puts_off_nor_clears_an_alert(pipeline, pace, tick):
    run = pipeline(alerts=RULES, pace=pace)
    run.send("A", BASE)
    for run.now in (10, 90):
        run.send("A", tick)
    assert raised_at(run, 101) == {"stale", "silent"}
    run.send("A", tick, {"date": tick["date"], "streamfit": "undo"})
    run.wait(200)
    assert [each["state"] for each in run.on("alerts/A/stale") + run.on("alerts/A/silent")] == [
        "raised"
    ] * 2


@pytest.mark.parametrize("mark", [{}, {"streamfit": "poll"}])
def test_a_corrected_old_day_ends_silence_but_only_the_newest_ends_staleness(pipeline, mark):
    run = pipeline(alerts=RULES)
    run.send("A", BASE)
    assert raised_at(run, 101) == {"stale", "silent"}
    run.send("A", OLD | mark)
    assert raised_at(run, 102) == {"stale"}
    run.send("A", NEWEST | mark)
    assert raised_at(run, 103) == set()
