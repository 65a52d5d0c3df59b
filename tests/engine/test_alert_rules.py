import math

import pytest

from streamfit.errors import StreamfitError
from streamfit.settings import load
from tests.support.bars import day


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


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one"),
        ({"above": 1, "below": 0}, "exactly one"),
        ({"above": 1, "clear": 2}, "clear must be at or below"),
        ({"above": 1, "window": 7}, "needs window 7"),
        ({"above": 1, "window": 60, "long_window": 20}, "longer"),
        ({"silent_for": "soon"}, "span"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(keys, message):
    with pytest.raises(StreamfitError, match=message):
        load(flags={"alerts": rule(**{"window": 20} | keys)}, environ={})
