"""The daemon, a cluster, `publish`, `fit`, frames and `RollingFit` cut the same days."""

import json
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import exchange_calendars
import pandas as pd
import pytest
import tomli_w

from streamfit import RollingFit, fit
from tests.cluster.rig import Cluster, JetStream
from tests.support.daemon import streamfit

WINDOW = 60
FIELDS = ("n", "nu", "sigma", "vol", "vol_yang_zhang", "periods_per_year", "flaw")
MARKETS = {
    "SHARE": {"calendar": "XNYS"},
    "FUTURE": {"calendar": "CMES"},
    "FX": {"timezone": "America/New_York", "day_starts": "17:00", "calendar": "24/5"},
    "COIN": {"calendar": "24/7"},
}
CONFIG = tomli_w.dumps(
    {"symbols": [{"match": f"{name}*"} | each for name, each in MARKETS.items()]}
)


def half_hours():
    """Round the clock, through a clock change, Thanksgiving and its half day."""
    rng, price, start = random.Random(1), 100.0, datetime(2024, 10, 28, 0, 10, tzinfo=UTC)
    for step in range(36 * 48):
        open, price = price, round(price * (1 + rng.gauss(0, 0.002)), 2)
        prices = {"open": open, "close": price, "high": max(open, price) + 0.25}
        when = start + timedelta(minutes=30 * step)
        yield {"date": f"{when:%Y-%m-%dT%H:%M:%SZ}", "low": min(open, price) - 0.25} | prices


TICKS = list(half_hours())


def true_day(name, when):
    """Worked out apart from streamfit."""
    if name == "COIN":
        return when.date()
    if name == "FX":
        day = (
            when.astimezone(ZoneInfo("America/New_York")).replace(tzinfo=None) + timedelta(hours=7)
        ).date()
        return day if day.weekday() < 5 else None
    known = exchange_calendars.get_calendar(MARKETS[name]["calendar"], "2024-10-01", "2024-12-31")
    return known.minute_to_session(when).date() if known.is_trading_minute(when) else None


@pytest.fixture(scope="module")
def wanted():
    results = {}
    for name, market in MARKETS.items():
        parts = pd.DataFrame(TICKS)
        parts["date"] = [true_day(name, datetime.fromisoformat(each)) for each in parts["date"]]
        bars = parts.groupby("date").agg(
            {"high": "max", "low": "min", "open": "first", "close": "last"}
        )
        daily = RollingFit(WINDOW, calendar=market["calendar"])
        for row in bars.itertuples():
            daily.update(*row)
        results[name] = essence(daily.result.model_dump())
    assert [each["n"] for each in results.values()] == [24, 26, 26, 35]
    return results


def essence(result):
    values = {field: None if pd.isna(result[field]) else result[field] for field in FIELDS}
    return values | {"date": str(result["date"])[:10]}


@pytest.fixture
def file(tmp_path):
    rows = [tick | {"symbol": f"{name}-FILE"} for name in MARKETS for tick in TICKS]
    pd.DataFrame(rows).to_csv(tmp_path / "parts.csv", index=False)
    (tmp_path / "s.toml").write_text(CONFIG)
    return tmp_path / "parts.csv", "--config", tmp_path / "s.toml"


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.filterwarnings("ignore:prices move on")
def test_the_library(wanted, name):
    rolling = RollingFit(WINDOW, **MARKETS[name])
    for tick in TICKS:
        rolling.update(**tick)
    assert essence(rolling.result.model_dump()) == wanted[name]
    frame = pd.DataFrame(TICKS)
    frame = frame.set_index(pd.to_datetime(frame.pop("date")))
    results = fit(frame, WINDOW, **MARKETS[name]).dropna(subset="n")
    assert essence(results.iloc[-1]) == wanted[name]


def test_fit(wanted, file):
    lines = streamfit("fit", *file, "--window", WINDOW, "--format", "jsonl").stdout.splitlines()
    results = {result["symbol"]: essence(result) for result in map(json.loads, lines)}
    assert results == {f"{name}-FILE": each for name, each in wanted.items()}


def test_the_daemon_and_publish(wanted, file, daemon, peer):
    service = daemon(config=CONFIG, windows=[WINDOW], http=True).start()
    client = peer(service)
    check_live(client, wanted)
    counts = [line.split() for line in service.get("/metrics")[1].splitlines()]
    outside = sum(
        not true_day(name, datetime.fromisoformat(tick["date"]))
        for name in MARKETS
        for tick in TICKS
    )
    assert ["streamfit_ticks_passed_over_total", f"{outside}.0"] in counts
    assert streamfit("publish", *file, "--broker", service.url).returncode == 0
    for name, result in wanted.items():
        client.result(f"{name}-FILE", WINDOW, **result)


def test_a_cluster(wanted, managed, mosquitto, daemon, peer):
    cluster = Cluster(managed(JetStream, 1).start(), mosquitto, daemon)
    cluster.start(1, jobs=2, partitions=1, config=CONFIG, windows=[WINDOW])
    check_live(peer(cluster), wanted)


def check_live(client, wanted):
    for name in MARKETS:
        client.send(name, *(TICKS[start : start + 100] for start in range(0, len(TICKS), 100)))
    for name, result in wanted.items():
        client.result(name, WINDOW, **result)
