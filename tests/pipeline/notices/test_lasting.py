"""Which troubles are told, and when, under a clock that the test sets."""

import random
from math import inf

import pytest

from streamfit.pipeline.health import Health
from streamfit.pipeline.notices.lasting import LastingTroubles


def told(bouts, kind="feed"):
    """Play (start, end) or (start, end, subject) bouts. Gives (time, notices) for each release."""
    health, lasting, releases = Health(), LastingTroubles(120), []
    events = [
        (at, up, subject[0] if subject else "")
        for start, end, *subject in bouts
        for at, up in [(start, True), (end, False)]
    ]
    for at, up, subject in [*sorted(events), (inf, False, "")]:
        while (now := lasting.due_at) < at:
            releases.append((now, lasting.update(health.troubles, now)))
        if at < inf:
            health.report(kind, "c", "c", subject) if up else health.clear(kind, subject)
            releases.append((at, lasting.update(health.troubles, at)))
    return [each for each in releases if each[1]]


def timeline(*bouts, **options):
    return [(at, notice.lasted) for at, notices in told(bouts, **options) for notice in notices]


def test_a_trouble_is_told_once_it_has_lasted_and_its_end_at_once():
    assert timeline((10, 1000)) == [(130, None), (1000, 990)]


def test_a_brief_trouble_a_few_of_them_and_advice_are_not_told():
    assert timeline((0, 119)) == timeline((0, 5), (100, 105), (200, 205)) == []
    assert timeline(*[(at, at + 100) for at in range(0, 10_000, 1000)]) == []
    assert timeline((0, 1000), kind="advice") == []


def test_a_feed_that_crashes_every_30_seconds_is_told_once():
    crashes = [(at, at + 1) for at in range(0, 3600, 30)]
    assert timeline(*crashes) == [(120, None), (3571 + 58, 3571)]
    assert told(crashes)[1][1][0].bouts == 120


def test_bouts_add_up():
    assert timeline((0, 100), (210, 310))[0] == (230, None)


def test_a_connection_that_is_dropped_every_five_minutes_all_weekend_is_not_told():
    assert timeline(*[(at, at + 2) for at in range(0, 2 * 86400, 300)]) == []


def test_a_trouble_that_lets_up_now_and_then_does_not_flood():
    bouts = [(at, at + 170) for at in range(0, 18_000, 180)]
    assert [at for at, _ in timeline(*bouts)] == [120, 170, 300, 17_990 + 20]


def test_symbols_that_fall_behind_and_recover_one_by_one_go_together():
    releases = told([(n / 4, 1000 + n / 4, f"S{n}") for n in range(55)], "symbol")
    assert [(at, len(notices)) for at, notices in releases] == [(133.5, 55), (1013.5, 55)]


def test_the_wait_for_others_is_bounded():
    assert timeline((0, 500, "a"), (100, 9000, "b"))[:3] == [(150, None), (220, None), (530, 500)]


def test_a_trouble_that_lasted_while_the_process_was_busy_is_told():
    health, lasting = Health(), LastingTroubles(120)
    health.report("store", "c", "c")
    assert lasting.update(health.troubles, 0) == []
    assert [each.lasted for each in lasting.update([], 200)] == [None, 200]


@pytest.mark.parametrize("seed", range(20))
def test_starts_and_ends_alternate_and_every_long_bout_is_covered(seed):
    rng, bouts = random.Random(seed), []
    for subject in "abc":
        at = 0
        for _ in range(30):
            start = at + rng.choice([1, 20, 100, 700]) * rng.uniform(1, 2)
            at = start + rng.choice([1, 20, 100, 700]) * rng.uniform(1, 2)
            bouts.append((start, at, subject))
    releases = told(bouts)
    for subject in "abc":
        own = [(at, n) for at, some in releases for n in some if n.trouble.subject == subject]
        assert [n.lasted is None for _, n in own] == [True, False] * (len(own) // 2)
        spells = [(a, b) for (a, _), (b, _) in zip(own[::2], own[1::2], strict=True)]
        for start, end, each in bouts:
            if each == subject and end - start > 121:
                assert any(a <= start + 151 and b >= end for a, b in spells)
