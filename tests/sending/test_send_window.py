import json
import random

from streamfit.engine.bar import Bar
from streamfit.engine.tick import Deletion
from streamfit.sending.send_window import SendWindow, one_by_one, whole
from streamfit.sending.tick_messages import encoded
from tests.support.bars import day


def days_sent(parts, most_ticks):
    window, days = SendWindow(parts, encoded), []
    window.most_ticks = most_ticks
    while window.waiting:
        days.append([tick.day for tick in window.take(0).part.ticks])
    return days


def test_only_plain_bars_go_newest_first():
    bars, days = [Bar(day(n), 2, 1) for n in range(3)], [day(n) for n in range(3)]
    assert days_sent(whole({"A": bars, "B": []}), 2) == [days[1:], days[:1]]
    assert days_sent(whole({"A": [Deletion(None), *bars]}), 2) == [[None, days[0]], days[1:]]
    assert days_sent(one_by_one({"A": bars[::2], "B": bars[1:2]}), 2) == [[each] for each in days]


def test_whatever_is_lost_the_ticks_end_up_applied_as_in_their_order():
    def apply(held, tick):
        if tick.get("delete") == "all":
            held.clear()
        else:
            held[tick["date"]] = tick.get("high")

    for seed in range(200):
        rng, held, wanted = random.Random(seed), {}, {}
        ticks = [
            rng.choice(
                [Deletion(None), Deletion(day(0)), *(Bar(day(n), high, 0) for n in range(6))]
            )
            for high in range(40)
        ]
        for tick in ticks:
            apply(wanted, json.loads(encoded("A", tick)))
        window = SendWindow(whole({"A": ticks}), encoded)
        window.most_bytes = 500
        while window.waiting or window.unanswered:
            limit = window.most_bytes
            sent = window.take(20) if window.waiting and window.has_room else window.probe()
            assert len(sent.payload) + 20 <= limit or len(sent.part.ticks) == 1
            if rng.random() < 0.1:
                continue
            for tick in json.loads(sent.payload):
                apply(held, tick)
            if lost := list(window.unanswered.values())[:-1]:
                window.go_back(lost)
            else:
                window.answered(sent.token)
        assert (held, window.ticks_taken) == (wanted, len(ticks)), seed
