import random

import pytest

from streamfit import BadTick
from streamfit.engine.series.ledger import MemoryLedger
from streamfit.engine.series.series import MAX_WAITING, Series
from streamfit.engine.spec import Spec
from streamfit.engine.tick import Deletion, Split, Tick
from tests.support.bars import day, scaled, wandering, weekday
from tests.support.reference import batch

KINDS = ("spike", "gap", "double-split", "extra-days")


def tick(fields):
    return Tick(fields["date"], fields["high"], fields["low"], split=fields.get("split"))


def fed(ticks, spec):
    series = Series("A", spec, MemoryLedger())
    series.apply([tick(each) for each in ticks])
    return series


def said(series):
    flaws = [series.newest_flaw(size, kind) for size in series.spec.windows for kind in KINDS]
    results = [result.model_dump(exclude={"steps"}) for result in series.results()]
    return results, flaws, series.previous_vols()


def operations(rng, start, count):
    """Yield a message, and the ticks that a feed with no corrections would have sent instead."""
    clean = wandering(rng, start + 10 * count)
    bars, splits, today = dict(enumerate(clean[:start])), {}, start
    changes = [tick(each) for each in clean[:start]]
    for _ in range(count):
        for _ in range(rng.choice([1, 1, 1, 3])):
            roll = rng.random()
            today += (roll < 0.5) * rng.choice([*[1] * 30, 2, 9])
            x = today if roll < 0.7 else max(today - rng.randint(0, rng.choice([4, 30, 320])), 0)
            if roll > 0.95:
                x += rng.randint(0, 3)
                splits[x] = rng.choice([1, 1, 2, 0.25])
                if splits[x] == 1 and x in bars:
                    since = max((each for each in bars if each < x), default=x)
                    splits |= {each: 1 for each in splits if since < each < x}
                changes.append(Split(weekday(x), splits[x]))
            elif roll > 0.88:
                bars.pop(x, None), splits.pop(x, None)
                changes.append(Deletion(weekday(x)))
            else:
                bars[x] = scaled(clean[x], rng.choice([*[1] * 20, 1.003, 1.003, 0.7, 100]))
                if rng.random() < 0.05:
                    bars[x] = bars[x] | {"high": bars[x]["low"] * rng.choice([1, 1.4])}
                changes.append(tick(bars[x]))
        ticks = {x: dict(bars[x]) for x in sorted(bars)}
        for on, ratio in splits.items():
            if first := next((each for x, each in ticks.items() if x >= on), None):
                first["split"] = first.get("split", 1) * ratio
        yield changes, list(ticks.values())
        changes = []


def assert_like_numpy(result, ticks):
    wanted = batch(ticks, result.window, result.scale, result.periods_per_year)
    if rank := wanted.pop("vol_rank"):
        assert rank[0] <= result.vol_rank <= rank[1]
    else:
        assert result.vol_rank is None
    for name, value in wanted.items():
        assert result[name] == (value if value is None else pytest.approx(value, rel=1e-9)), name


SEQUENCES = [
    (Spec((1, 3, 20)), 0),
    (Spec((5, 30), "price", 365), 55),
    (Spec((2, 12)), 235),
    (Spec((7,), "price"), 300),
]


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.soak) for n in (1, 2, 3))])
@pytest.mark.parametrize(("spec", "start"), [*SEQUENCES, (Spec((20, 60, 252)), 490)])
def test_after_any_operation_the_fields_match_numpy_and_a_restart(spec, start, seed):
    ledger, flaws = MemoryLedger(), set()
    series = Series("A", spec, ledger)
    count = 300 if seed else 40 if start > 400 else 100
    for changes, ticks in operations(random.Random(start + seed), start, count):
        series.apply(changes)
        assert said(series) == said(Series("A", spec, ledger, series.waiting))
        days = [each["date"] for each in ticks]
        for result in series.results():
            assert_like_numpy(result, ticks)
            assert result.flaw_date in (days[-result.n - 1 :] if result.flaw else [None])
            flaws.add(result.flaw)
    assert "spike" in flaws


@pytest.mark.parametrize("scale", ["log", "price"])
def test_a_long_run_of_days_with_idle_spells_leaves_no_trace(scale):
    rng, spec, ledger = random.Random(3), Spec((2, 9), scale), MemoryLedger()
    series, ticks = Series("A", spec, ledger), wandering(rng, 700)
    for x, each in enumerate(ticks):
        if x % 200 > 160:
            each |= dict.fromkeys(("high", "low"), ticks[x - 1]["low"])
        series.apply([tick(each | {"high": each["low"]})])
        series.results()
        series.apply([tick(each)])
        if x % 23 == 1:
            assert said(series) == said(Series("A", spec, ledger))
            assert_like_numpy(series.results()[1], ticks[: x + 1])


@pytest.mark.parametrize("scale", ["log", "price"])
def test_a_change_at_the_edge_of_a_tail_that_has_rolled_is_seen_as_a_deeper_one_sees_it(scale):
    spec, ledger = Spec((3,), scale), MemoryLedger()
    series, ticks = Series("A", spec, ledger), wandering(random.Random(4), spec.depth + 9)
    for each in ticks:
        series.update(tick(each))
    for back in (2, 3, 4, 5, *range(spec.depth - 7, spec.depth + 2)):
        sound = ticks[-1 - back]
        for change in (tick(scaled(sound, 100)), Deletion(sound["date"]), tick(sound)):
            result = series.update(change)
            deeper = Series("A", spec._replace(windows=(3, 9)), ledger).results()[0]
            assert result.model_dump(exclude={"steps"}) == deeper.model_dump(exclude={"steps"})


@pytest.mark.parametrize("back", range(3, 8))
@pytest.mark.parametrize("age", range(250, 255))
def test_a_flaw_is_the_same_whatever_other_windows_are_set(back, age):
    """A wrong unit hides a later bad bar for as long as the forecast looks back, and no longer."""
    ticks = wandering(random.Random(4), 270)
    ticks[-back] = scaled(ticks[-back], 1.3)
    ticks[-back - age] = scaled(ticks[-back - age], 1e9)
    alone, beside = (fed(ticks, Spec(windows)).results()[0] for windows in [(3,), (3, 9)])
    assert (alone.flaw, alone.flaw_date) == (beside.flaw, beside.flaw_date)


def test_the_previous_vol_is_that_of_the_day_before_if_its_window_was_full():
    spec, ticks = Spec((1, 3, 9)), wandering(random.Random(1), 10)
    assert fed(ticks, spec).previous_vols() == (None, fed(ticks[:-1], spec).results()[1].vol, None)


def test_only_a_change_of_the_newest_bar_is_a_move():
    series, newest = Series("A", Spec((3,)), MemoryLedger()), Tick(day(1), 2, 1)
    others = [Tick(day(0), 2, 1), Tick(day(0), 3, 1), Split(day(2), 2), Tick(day(2), 2, 1)]
    moves = []
    for order, change in enumerate([newest, newest, newest._replace(close=2), *others], 1):
        series.apply([change], order)
        moves.append(series.moves)
    assert moves == [1, 1, 2, 2, 2, 2, 3]


class TestASplitWithNoPrices:
    spec = Spec((20,))
    new = tuple(wandering(random.Random(2), 12))
    sent = (*(scaled(each, 4) for each in new[:8]), *new[8:])
    split = Split(new[8]["date"], 4)

    def vol(self, series):
        return pytest.approx(series.results()[0].vol)

    @pytest.mark.parametrize("place", [0, 3, 8, 9, 12])
    def test_lands_on_its_bar_whenever_it_comes(self, place):
        series = fed(self.sent[:place], self.spec)
        before = series.results()
        assert series.apply([self.split])
        assert not series.empty
        assert place > 8 or series.results()[:1] == [
            each.model_copy(update={"steps": series.results()[0].steps}) for each in before
        ]
        for each in self.sent[place:]:
            series.update(tick(each))
        assert series.results()[0].vol == self.vol(fed(self.new, self.spec))
        assert series.waiting == ()

    def test_counts_from_the_next_bar_if_its_day_has_none(self):
        series = fed(self.sent[:8], self.spec)
        for change in [self.split, *map(tick, self.sent[9:]), self.split]:
            series.update(change)
        assert series.results()[0].vol == self.vol(fed(self.new[:8] + self.new[9:], self.spec))
        assert series.update(tick(self.sent[8])).vol == self.vol(fed(self.new, self.spec))

    @pytest.mark.parametrize("undo", [Split(split.day, 1), Deletion(split.day), Deletion(None)])
    def test_can_be_withdrawn_while_it_waits(self, undo):
        series = fed([], self.spec)
        series.apply([self.split], 1)
        assert series.apply([undo], 2)
        assert series.empty
        series.apply([tick(each) for each in self.new], 3)
        assert series.results()[0].vol == self.vol(fed(self.new, self.spec))

    def test_does_not_undo_a_later_message(self):
        series = fed(self.new[:8], self.spec)
        series.apply([Split(self.split.day, 1)], 5)
        assert not series.apply([self.split], 4, late=True)
        series.apply([tick(each) for each in self.new[8:]], 6)
        assert not series.apply([self.split], 0, late=True)
        assert series.results()[0].vol == self.vol(fed(self.new, self.spec))

    def test_too_many_are_refused_and_change_nothing(self):
        series = fed([], self.spec)
        series.apply([Split(day(x), 2) for x in range(MAX_WAITING)])
        with pytest.raises(BadTick, match="send the bars first"):
            series.apply([Tick(day(0), 2, 1), Split(day(-1), 2)])
        assert (len(series.waiting), series.tail().dates()) == (MAX_WAITING, [])
