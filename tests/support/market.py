"""A long made-up feed, and what an undisturbed run makes of it."""

import json
import random

from streamfit import RollingFit
from tests.support.bars import day


def feed(count, symbols=40, seed=0):
    """(topic, tick) pairs. Most revise the day, and some return to a value that it had before."""
    rng = random.Random(seed)
    state = {f"S{number}": (0, 100.0, []) for number in range(symbols)}
    messages = []
    for _ in range(count):
        symbol = rng.choice(list(state))
        today, price, sent = state[symbol]
        if not sent or rng.random() < 0.3:
            today, price, sent = today + 1, price * rng.uniform(0.97, 1.03), []
        if len(sent) > 1 and rng.random() < 0.2:
            tick = sent[-2]
        else:
            high, low = price * rng.uniform(1, 1.02), price * rng.uniform(0.98, 1)
            tick = {"date": str(day(today)), "high": round(high, 4), "low": round(low, 4)}
        state[symbol] = (today, price, [*sent, tick])
        messages.append((f"streamfit/ticks/{symbol}", tick))
    return messages


def essence(result):
    """A result without `steps`, the one field that depends on the way there."""
    return tuple(value for field, value in result.items() if field != "steps")


def undisturbed(messages, window=3):
    """Every result of a run, and the last of them by topic."""
    fits, every, last = {}, set(), {}
    for topic, tick in messages:
        symbol = topic.rpartition("/")[2]
        fit = fits.get(symbol) or fits.setdefault(symbol, RollingFit(window, symbol=symbol))
        if result := fit.update(**tick):
            figures = essence(json.loads(result.model_dump_json()))
            last[f"streamfit/results/{symbol}/{window}"] = figures
            every.add(figures)
    return every, last


def alone(symbol, ticks, window=3):
    """The essence of the last result for these ticks."""
    return undisturbed([(symbol, tick) for tick in ticks], window)[1].popitem()[1]
