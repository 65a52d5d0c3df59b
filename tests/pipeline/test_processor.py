"""Work in steps, and what the processor keeps beside the bars."""

import json
from datetime import UTC, datetime

import pytest
from structlog.testing import capture_logs

from streamfit.engine.series.series import Series
from streamfit.mqtt.inbox import Message
from streamfit.pipeline import processor
from streamfit.runtime.logs import Throttle
from tests.support.bars import BASE, day, real
from tests.support.market import alone, essence


def steps(run, ticks):
    return run.processor.handle(Message("streamfit/ticks/A", json.dumps(ticks).encode(), 9), 0)


@pytest.mark.parametrize("stored", [False, True])
def test_a_wide_message_can_pause_after_each_symbol(pipeline, stored):
    run, ticks = pipeline(), [bar | {"symbol": f"S{n}"} for n in range(50) for bar in BASE]
    if stored:
        run.send("A", ticks)
        run.restart()
    assert {run.processor.changed for _ in steps(run, ticks)} >= set(range(1, 51))


def test_a_long_message_pauses_often_and_is_judged_once(pipeline, monkeypatch):
    run = pipeline(alerts=[{"name": "r", "window": 3, "above": 1}])
    ticks = [
        {"date": str(day(x)), "high": 900 if x < 4990 else 101, "low": 100} for x in range(5000)
    ]
    work, apply = [0], Series.apply

    def counted(series, changes, *rest):
        work[-1] += len(changes)
        return apply(series, changes, *rest)

    monkeypatch.setattr(Series, "apply", counted)
    for _ in steps(run, ticks):
        work.append(0)
    assert (sum(work), max(work)) == (5000, 250)
    assert work[:10] == [0] * 10, "decoding pauses too"
    [publication] = run.processor.take().publications
    assert essence(json.loads(publication.payload)) == alone("A", ticks[-300:])


def test_silence_can_be_raised_a_few_symbols_at_a_time(pipeline):
    run = pipeline(alerts=[{"name": "r", "silent_for": 1}])
    run.send("A", [BASE[0] | {"symbol": f"S{n}"} for n in range(5)])
    assert [run.processor.changed for _ in run.processor.check_silence(9)] == [1, 2, 3, 4, 5]


def test_a_weekend_of_symbols_that_are_not_stale_can_pause_after_each(pipeline):
    days = {"calendar": "24/5", "timezone": "America/New_York", "day_starts": "17:00"}
    run = pipeline(alerts=[{"name": "r", "stale_for": "2h"}], **days)
    run.now = datetime(2025, 3, 7, 21, 30, tzinfo=UTC).timestamp()  # just before Friday's close
    run.send("A", [BASE[0] | {"symbol": f"S{n}"} for n in range(5)])
    assert [run.processor.changed for _ in run.processor.check_silence(run.now + 86400)] == [0] * 5


def test_trades_in_a_session_that_the_calendar_lacks_are_logged(pipeline, monkeypatch):
    monkeypatch.setattr(processor, "_warning_log", Throttle())
    run = pipeline(calendar="XNYS")
    with capture_logs() as logged:
        run.send("A", *({"time": "2025-04-18T15:00:00Z", "price": price} for price in (10, 11)))
    assert "on 2025-04-18, when XNYS is closed" in str(logged) and not run.bars("A")


@pytest.mark.parametrize("pace", [None, 10])
def test_a_split_waits_for_its_bar_through_a_crash(pipeline, pace):
    run, (*before, last) = pipeline(pace=pace), real("AAPL")[:30]
    quartered = {key: value if key == "date" else value / 4 for key, value in last.items()}
    run.send("A", before[:-1], before[-1], {"date": last["date"], "split": 4})
    run.restart()
    run.send("A", quartered)
    run.wait(10)
    assert essence(run.on("results/A/3")[-1]) == alone("A", [*before, quartered | {"split": 4}])
    assert run.summaries["A"].splits == ()


def test_too_many_waiting_splits_are_refused_and_earlier_bars_are_fitted(pipeline):
    run = pipeline()
    run.send("A", BASE + [{"date": str(day(x)), "split": 2} for x in range(1500)])
    assert run.reasons == ["over 1,000 splits would have no bar; send the bars first"]
    assert run.on("results/A/3")[-1]["date"] == BASE[-1]["date"]


def test_the_summary_has_the_day_befores_vol(pipeline):
    run = pipeline(windows=[3, 20])
    run.send("A", *BASE)
    assert run.summaries["A"].previous_vols == (run.on("results/A/3")[-2]["vol"], None)
