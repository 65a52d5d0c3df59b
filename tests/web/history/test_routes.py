import asyncio
import csv
import io

import numpy
import pytest

from streamfit import RollingFit
from streamfit.web.history import queue
from tests.support.bars import BASE, real
from tests.web.served import eventually

IBM = real("IBM")[:400]


def fits(ticks, window):
    fit = RollingFit(window=window)
    return [
        fit.update(tick["date"], **{k: tick[k] for k in tick.keys() - {"date"}}) for tick in ticks
    ]


@pytest.fixture
def workers(monkeypatch):
    """The worker processes, as they are started."""
    started, start = [], queue._start

    async def recorded():
        started.append(await start())
        return started[-1]

    monkeypatch.setattr(queue, "_start", recorded)
    return started


async def test_a_chart_has_each_days_estimates_and_a_path_inside_the_ranges(site):
    site.send("IBM", IBM)
    chart = await site.json("/_/chart", symbol="IBM", window=20, days=92)
    days = len(chart["date"])
    assert 60 <= days <= 67
    assert chart["date"] == [tick["date"] for tick in IBM[-days:]]
    results = fits(IBM, 20)[-days:]
    for field in ("nu", "sigma", "path_sigma", "vol", "forecast_21", "surprise"):
        assert chart[field] == [result[field] for result in results]
    assert chart["vol(60)"] == [result.vol for result in fits(IBM, 60)[-days:]]
    assert chart["path"][:-21] == [None] * (days - 21)
    for tick, price in zip(IBM[-21:], chart["path"][-21:], strict=True):
        assert tick["low"] <= price <= tick["high"]


async def test_the_public_history_is_what_was_published_on_each_day(served):
    site = await served(scale="price")
    # The split's day has no bar, so the bars alone do not hold it.
    halved = [tick | {key: tick[key] / 2 for key in tick.keys() - {"date"}} for tick in IBM[391:]]
    site.send("A", [*IBM[:385], {"date": IBM[390]["date"], "split": 2}])
    published = []
    for tick in [*IBM[385:390], *halved]:
        site.send("A", [tick])
        published += [tick | site.result("A", window) for window in (3, 20, 60)]
    rows = (await site.json("/api/history", symbol="A", days=40))[-len(published) :]
    assert [row.pop("split") for row in rows[::3]] == [None] * 5 + [2] + [None] * 8
    for row, result in zip(rows, published, strict=True):
        fields = result.keys() - {"schema", "steps"}
        assert {key: row[key] for key in fields} == {key: result[key] for key in fields}
    assert rows[-1]["vol_rank"] is not None and rows[-1]["flaw"] is None

    whole = await site.json("/api/history", symbol="A", window=20)
    assert (len(whole), whole[0]["high"], whole[0]["vol"]) == (399, IBM[0]["high"], None)
    assert whole[0].keys() == whole[-1].keys()
    assert whole[-1]["forecast_21"] == published[-1]["forecast_21"]
    cone = await site.json("/_/cone", symbol="A")
    assert cone["spreads"][3]["now"] == site.result("A", 20)["vol"]


async def test_a_charts_expected_range_is_in_the_unit_of_its_bars_across_a_split(site):
    halved = [tick | {key: tick[key] / 2 for key in tick.keys() - {"date"}} for tick in IBM[:60]]
    site.send("HALVED", halved)
    site.send("SPLIT", [*IBM[:50], halved[50] | {"split": 2}, *halved[51:]])
    plain, split = [await site.json("/_/chart", symbol=s, window=20) for s in ("HALVED", "SPLIT")]
    for end in ("expected_low", "expected_high"):
        assert plain[end] == [None, *(result[end] for result in fits(halved, 20)[1:])]
        assert split[end][30:] == pytest.approx(plain[end][30:])


async def test_an_accepted_day_is_no_flaw_in_history_though_no_bar_changed(site):
    halved = [tick | {key: tick[key] / 2 for key in tick.keys() - {"date"}} for tick in IBM[50:60]]
    site.send("A", [*IBM[:50], *halved])

    async def marked():
        chart = await site.json("/_/chart", symbol="A", window=20)
        flaws = [row["flaw_date"] for row in await site.json("/api/history", symbol="A")]
        return [set(days) - {None} for days in (chart["flaw_date"], chart["suspect"], flaws)]

    assert await marked() == [{IBM[50]["date"]}] * 3
    site.send("A", [{"date": IBM[50]["date"], "streamfit": "accept"}])
    assert await marked() == [set()] * 3


async def test_a_cone_has_the_spread_of_each_length(site):
    site.send("IBM", IBM[:200])
    spreads = {
        each["window"]: each for each in (await site.json("/_/cone", symbol="IBM"))["spreads"]
    }
    assert list(spreads) == [3, 5, 10, 20, 60, 120]
    vols = [result.vol for result in fits(IBM[:200], 10)[10:]]
    found = [spreads[10][key] for key in ("lowest", "lower", "median", "upper", "highest", "now")]
    assert found == pytest.approx([*numpy.percentile(vols, [0, 25, 50, 75, 100]), vols[-1]])


async def test_a_sparkline_ends_at_the_published_vol(site):
    site.send("IBM", IBM)
    spark = await site.json("/_/spark", symbol="IBM", window=60)
    assert spark["vol"] == [result.vol for result in fits(IBM, 60)[-60:]]
    assert spark["vol"][-1] == site.result("IBM", 60)["vol"]


async def test_bars_are_drawn_in_the_newest_unit_and_downloaded_as_sent(site):
    site.send("A", [*BASE[:4], {"date": "2025-03-07", "high": 52, "low": 51, "split": 2}])
    assert (await site.json("/_/chart", symbol="A", window=3))["high"] == [50.5, 51.5, 51, 52, 52]
    rows = list(csv.DictReader(io.StringIO((await site.get("/_/csv", symbol="A", window=3)).body)))
    assert (rows[0]["high"], rows[0]["nu"], rows[-1]["split"]) == ("101.0", "", "2.0")
    assert {"flaw", "forecast_21", "vol_rank"} < rows[0].keys()
    assert float(rows[-1]["nu"]) == site.result("A", 3)["nu"]


async def test_a_download_keeps_its_symbol_as_text(site):
    symbol = '=SUM(1,2)/"é"'
    site.send(symbol, BASE)
    response = await site.get("/_/csv", symbol=symbol, window=3)
    assert response.headers["Content-Disposition"] == 'attachment; filename="SUM_1_2-3.csv"'
    rows = csv.DictReader(io.StringIO(response.body.removeprefix("\ufeff")))
    assert {row["symbol"] for row in rows} == {"'" + symbol}


async def test_bad_requests_are_explained(site):
    assert (await site.get("/api/history")).body == "Name one symbol, as in ?symbol=AAPL.\n"
    assert (await site.get("/api/history", symbol="A")).status == 404
    assert (await site.get("/api/history", symbol="A", window=4)).status == 400
    assert (await site.json("/_/cone", symbol="A"))["spreads"] == []
    assert (await site.get("/_/csv", symbol="A", window=3)).status == 404
    assert (await site.json("/_/chart", symbol="A", window=3))["date"] == []
    assert (await site.get("/_/chart", symbol="A", window=3, days=-1)).status == 400
    assert (await site.get("/_/spark", symbol="A", window=4)).body == "The windows are 3, 20, 60.\n"


async def test_history_is_read_once_until_the_symbol_ticks(site):
    site.send("A", BASE[:4])
    await asyncio.gather(*(site.json("/_/chart", symbol="A", window=3) for _ in range(5)))
    assert site.reads == ["A"]
    site.send("A", BASE[4:])
    assert len((await site.json("/_/chart", symbol="A", window=3))["date"]) == 5


async def test_a_full_queue_refuses_and_other_routes_go_on(site, monkeypatch):
    monkeypatch.setattr(queue, "QUEUE", 1)
    site.send("A", BASE)
    site.readable.clear()
    slow = asyncio.create_task(site.json("/_/chart", symbol="A", window=3))
    await eventually(lambda: site.reads)
    assert (await site.get("/_/spark", symbol="A", window=3)).status == 503
    assert len(await site.json("/api/results")) == 3
    site.readable.set()
    await slow


async def test_an_abandoned_request_does_not_answer_the_next(site):
    site.send("A", BASE)
    site.send("IBM", IBM)
    abandoned = asyncio.create_task(site.get("/_/csv", symbol="IBM", window=60))
    await eventually(lambda: site.reads)
    abandoned.cancel()
    assert len((await site.json("/_/chart", symbol="A", window=3))["date"]) == 5


async def test_a_store_that_fails_is_a_passing_error(site):
    async def failing(symbol):
        raise OSError("disk")

    site.send("A", BASE)
    working, site.live.history = site.live.history, failing
    assert (await site.get("/_/spark", symbol="A", window=3)).status == 503
    site.live.history = working
    await site.json("/_/spark", symbol="A", window=3)


async def test_the_worker_starts_when_needed_and_again_if_it_dies(workers, site):
    site.send("A", BASE)
    await site.get("/")
    assert workers == []
    await site.json("/_/spark", symbol="A", window=3)
    workers[0].kill()
    await workers[0].wait()
    await site.json("/_/spark", symbol="A", window=20)
    assert len(workers) == 2


async def test_the_worker_ends_when_its_pipe_closes_as_it_does_if_the_daemon_is_killed(
    workers, site
):
    await site.json("/_/spark", symbol="A", window=3)
    workers[0].stdin.close()
    assert await workers[0].wait() == 0
