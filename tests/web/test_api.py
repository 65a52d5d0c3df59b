import re
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from streamfit.pipeline.notices.notifier import Notifier
from tests.support.bars import BASE, real

RULE = {"name": "high", "window": 3, "above": 0.01}


async def samples(site):
    families = list(text_string_to_metric_families((await site.get("/metrics")).body))
    assert len({family.name for family in families}) == len(families)
    return {
        (each.name, *(value for _, value in sorted(each.labels.items()))): each.value
        for family in families
        for each in family.samples
    }


async def test_it_is_ready_only_while_ticks_are_taken_and_healthy_regardless(site):
    assert (await site.get("/readyz")).status == 200
    site.live.report("the broker is away")
    ready = await site.get("/readyz")
    assert (ready.status, ready.body) == (503, "the broker is away\n")
    assert (await site.get("/healthz")).status == 200


async def test_results_are_the_published_ones_by_symbol_and_window(site):
    assert await site.json("/api/results") == []
    symbols = [f"S{number:03}" for number in range(450)]
    for symbol in reversed(symbols):
        site.send(symbol, BASE)
    site.send("A_FIRST_BAR", BASE[:1])
    expected = [site.result(symbol, window) for symbol in symbols for window in (3, 20, 60)]
    assert await site.json("/api/results") == expected


async def test_results_can_be_narrowed(site):
    for symbol in ("EUR/USD", "A", "B"):
        site.send(symbol, BASE)
    found = await site.json("/api/results", symbol=["EUR/USD", "A", "unknown"], window=20)
    assert found == [site.result("A", 20), site.result("EUR/USD", 20)]
    assert (await site.get("/api/results", window="soon")).status == 400


async def test_alerts_are_the_published_ones_and_can_be_narrowed(served):
    site = await served(alerts=[RULE, {"name": "wild", "window": 3, "above": 3}])
    site.send("B", [*BASE[:4], BASE[4] | {"high": 52, "low": 51}])
    site.send("B", BASE[4:])
    site.send("A", BASE)

    async def found(**query):
        alerts = await site.json("/api/alerts", **query)
        return [" ".join(map(alert.get, ("symbol", "rule", "state"))) for alert in alerts]

    assert await found() == ["A high raised", "B high raised", "B wild clear"]
    assert await found(state="raised", symbol="B") == ["B high raised"]
    assert await found(state="clear") == await found(rule="wild") == ["B wild clear"]
    assert (await site.get("/api/alerts", state="up")).status == 400


async def test_routes_are_read_only_and_answer_head(site):
    for path in ("/", "/api/results", "/api/alerts", "/metrics", "/healthz", "/readyz"):
        assert (await site.client.post(site.url + path)).status == 405
        assert (await site.client.head(site.url + path)).status == 200


async def test_metrics_have_no_symbols_unless_asked(site):
    site.send("A", BASE)
    found = await samples(site)
    assert found["streamfit_ticks_total",] == len(BASE)
    assert not any("A" in key for key in found)


async def test_symbol_gauges_follow_the_live_whatever_the_symbol(served):
    site = await served(web={"symbol_gauges": True}, alerts=[RULE])
    odd = 'a"} 1\\n é'
    for symbol in (odd, *map(str, range(100))):
        site.send(symbol, BASE)
    site.send("SHORT", BASE[:2])
    site.send("IBM", real("IBM")[:100] + real("IBM")[120:122])
    found = await samples(site)
    assert found["streamfit_forecast_21", "IBM"] == site.result("IBM", 3)["forecast_21"]
    assert found["streamfit_vol_rank", "IBM", "20"] == site.result("IBM", 20)["vol_rank"]
    assert found["streamfit_flaw", "gap", "IBM", "20"] == 1
    for field in ("nu", "sigma", "vol"):
        assert found[f"streamfit_{field}", odd, "3"] == site.result(odd, 3)[field]
    assert found["streamfit_alert_raised", "high", odd] == 1
    assert ("streamfit_vol", "SHORT", "3") not in found
    site.send(odd, [{"delete": "all"}])
    assert not any(odd in key for key in await samples(site))


async def test_the_manual_lists_every_metric(served):
    site = await served(web={"symbol_gauges": True})
    Notifier(site.settings, site.metrics, site.live.health)
    served_names = re.findall(r"# TYPE (streamfit_\w+)", (await site.get("/metrics")).body)
    manual = (Path(__file__).parents[2] / "docs/reference/http.md").read_text(encoding="utf-8")
    listed = re.findall(r"`(streamfit_\w+)`", manual)
    assert set(listed) == {name for name in served_names if not name.endswith("_created")}
