import random
from datetime import date

import pytest

from streamfit.engine.bar import Bar
from streamfit.engine.result import Result
from streamfit.engine.series.series import Series, replay
from streamfit.engine.spec import Spec
from streamfit.web.history.daily_estimates import Estimates
from streamfit.web.history.query import Query
from tests.support.bars import real

BARS = [
    Bar(date.fromisoformat(tick["date"]), tick["high"], tick["low"], tick["open"], tick["close"])
    for tick in real("AAPL")[:330]
]
FIELDS = tuple(field for field in Result.model_fields if field not in ("symbol", "steps"))


def newest(memory, job, bars):
    needed = list(job.needed(bars))
    return memory.shown(job, needed, FIELDS)


def fresh(spec, bars):
    days = replay("A", spec, bars)
    return [[tuple(map(result.__getitem__, FIELDS)) for result in results] for results in days]


@pytest.mark.parametrize("scale", ["log", "price"])
def test_remembered_estimates_equal_a_fresh_replay_after_any_change(scale):
    rng, memory, spec = random.Random(1), Estimates(), Spec((3, 5), scale)
    bars, later = BARS[:1], BARS[1:45]
    while later:
        place = rng.randrange(len(bars))
        match rng.randrange(7):
            case 0:
                bars[place] = bars[place]._replace(high=bars[place].high + 1)
            case 1:
                bars[place] = bars[place]._replace(split=rng.choice([None, 2.0]))
            case 2 if len(bars) > 1:
                del bars[rng.choice([0, place, -1])]
            case _:
                bars.append(later.pop(0))
        job = Query("chart", "A", spec, rng.choice([5, 15, 15, None]))
        assert newest(memory, job, bars) == fresh(spec, bars)[-job.shown(bars) :]


@pytest.mark.parametrize("back", [10, 100, 250, 255, 262, 270, 330])
def test_a_correction_long_before_the_window_reaches_the_remembered_days(back):
    memory, job = Estimates(), Query("chart", "A", Spec((3,)), 20)
    newest(memory, job, BARS)
    corrected = list(BARS)
    corrected[-back] = BARS[-back]._replace(high=BARS[-back].high * 1.1)
    for bars in (corrected, corrected[-back + 1 :]):
        assert newest(memory, job, bars) == fresh(job.spec, bars)[-job.shown(bars) :]


@pytest.mark.parametrize("kind", ["spark", "chart", "cone"])
def test_a_new_bar_costs_one_result(monkeypatch, kind):
    memory, job = Estimates(), Query(kind, "A", Spec((20,)), 30)
    newest(memory, job, BARS[:-1])
    calls, results = [], Series.results
    monkeypatch.setattr(Series, "results", lambda self: calls.append(1) or results(self))
    newest(memory, job, BARS)
    assert len(calls) == 1
