import random

import pytest

from streamfit.engine.series.series import Series
from tests.support.bars import day
from tests.support.market import essence, feed, undisturbed

RESULT = "results/A/3"


def bar(x, high=101):
    return {"date": str(day(x)), "high": high, "low": 100}


def paced(pipeline, **settings):
    """With one result out, at time 0."""
    run = pipeline(**{"pace": 10} | settings)
    run.send("A", [bar(x) for x in range(4)])
    return run


def days(run):
    return [result["date"] for result in run.on(RESULT)]


def test_the_first_tick_goes_at_once_and_the_newest_when_the_interval_ends(pipeline):
    run = paced(pipeline)
    for run.now in (4, 5, 6):
        run.send("A", bar(run.now))
    assert (len(run.bars("A")), run.processor.due_at) == (7, 10)
    run.wait(9.9)
    assert days(run) == [str(day(3))]
    run.wait(10)
    run.send("A", bar(7))
    assert (days(run)[1:], run.processor.due_at) == ([str(day(6))], 20)
    run.wait(20)
    run.wait(30)
    run.send("A", bar(8))
    assert (days(run)[2:], run.processor.due_at) == ([str(day(7)), str(day(8))], None)


def test_a_held_tick_costs_no_fit_and_no_summary(pipeline, monkeypatch):
    run = paced(pipeline)
    run.now = 1
    run.send("A", bar(4))
    stored = run.summaries["A"]
    monkeypatch.setattr(Series, "tail", None)
    run.now = 2
    run.send("A", bar(4, 102), bar(5))
    assert run.summaries["A"] == stored
    assert stored.behind


@pytest.mark.parametrize("pace", [10, None])
def test_a_held_result_goes_out_after_a_crash(pipeline, pace):
    run = paced(pipeline)
    run.send("A", bar(4))
    run.settings = run.settings.model_copy(update={"pace": pace})
    run.restart()
    run.wait(1)
    assert days(run) == [str(day(3)), str(day(4))]
    assert not run.summaries["A"].behind


def test_a_stop_or_a_clock_set_back_holds_nothing(pipeline):
    run = paced(pipeline)
    run.send("A", bar(4))
    run.processor.make_all_due()
    run.wait(1)
    run.send("A", bar(5))
    run.wait(-3600)
    assert days(run) == [str(day(x)) for x in (3, 4, 5)]


def test_a_message_that_asks_for_confirmation_has_its_result_first(pipeline):
    run = paced(pipeline)
    run.send("A", [{"confirm": "t"} | bar(4)])
    assert [topic for topic, _ in run.published] == [RESULT, RESULT, "status"]
    assert run.on("status")[0]["confirmed"]["t"]["stored"] == 1
    assert run.processor.due_at is None


def test_a_symbol_is_forgotten_at_once(pipeline):
    run = paced(pipeline)
    run.send("A", bar(4), {"delete": "all"})
    run.wait(60)
    assert (run.on(RESULT)[1:], run.summaries) == ([None], {})


def test_alerts_see_what_is_published_and_a_held_tick_is_no_silence(pipeline):
    wide = {"name": "wide", "field": "vol_parkinson", "window": 3, "above": 0.5}
    quiet = [{"name": "quiet", "silent_for": 5}, {"name": "stale", "stale_for": 5}]
    run = paced(pipeline, alerts=[wide, *quiet])
    for run.now, high in [(1, 150), (4, 101), (8, 101)]:
        run.send("A", bar(3, high))
        run.check_silence()
    run.wait(10)
    assert run.notices == []
    run.send("A", bar(3, 150))
    run.wait(20)
    assert [each.rule for each in run.notices] == ["wide"]


@pytest.mark.parametrize("seed", range(3))
def test_a_paced_run_through_restarts_ends_as_an_unpaced_one(pipeline, seed):
    rng, messages, run = random.Random(seed), feed(600, 5, seed), pipeline(pace=1)
    for topic, tick in messages:
        run.wait(run.now + rng.expovariate(40))
        run.publish(topic, tick)
        if rng.random() < 0.02:
            run.restart()
    run.wait(run.now + 1)
    every, last = undisturbed(messages)
    published = [(f"streamfit/{topic}", essence(result)) for topic, result in run.published]
    assert dict(published) == last
    assert {figures for _, figures in published} <= every
    assert len(published) < len(messages) / 3


def test_an_edit_behind_an_unchanged_tick_is_no_staleness_after_a_crash(pipeline):
    run = paced(pipeline, alerts=[{"name": "stale", "stale_for": 5}])
    run.now = 1
    run.send("A", bar(2))  # it changes nothing, and is the first of the interval
    run.now = 4
    run.send("A", bar(4))
    run.restart()
    run.now = 8
    run.check_silence()
    assert run.notices == []
    run.now = 10
    run.check_silence()
    assert [each.rule for each in run.notices] == ["stale"]
