"""`streamfit run` with `[[feeds]]`, as real processes against a mock vendor."""

import json
import os
import random
import signal
from pathlib import Path

import pytest

from tests.desk.market import Market
from tests.desk.rig import feed_processes
from tests.support.daemon import streamfit
from tests.support.vendors import Vendor
from tests.support.waiting import until


def table(source, *symbols, more=""):
    return f'[[feeds]]\nsource = "{source}"\nsymbols = {json.dumps(symbols)}\nevery = 0.3\n{more}\n'


BITCOIN = table("binance", "BTC/USDT")
APPLE = table("yahoo", "AAPL", more='calendar = "XNYS"')


@pytest.fixture
def vendor(managed):
    return managed(Vendor)


@pytest.fixture
def market(vendor):
    return Market(vendor, random.Random(1))


def follows(client, market, *symbols):
    """Move the market, and wait for these symbols' results to equal a fresh fit."""
    market.trade()
    expected = market.expected()
    return [client.result(each.replace("/", "%2F"), 5, **expected[each, 5]) for each in symbols]


@pytest.mark.soak
def test_shares_and_coins_in_one_file_are_each_annualised_rightly(daemon, peer, vendor, market):
    service = daemon(config=BITCOIN + APPLE, env=vendor.env, windows=[5]).start()
    results = follows(peer(service), market, "BTC/USDT", "AAPL")
    assert [each["periods_per_year"] for each in results] == [365, 252]

    def has_curl(pid):
        return "curl_cffi" in Path(f"/proc/{pid}/maps").read_text()

    feeds = feed_processes(service)
    assert has_curl(feeds["yahoo"].pid) and not has_curl(service.process.pid)
    service.stop()
    assert not any(each.is_running() for each in feeds.values())
    assert not service.events("the feed ended") + service.events("a feed will restart")


@pytest.mark.soak
def test_a_killed_feed_comes_back(daemon, peer, vendor, market):
    service = daemon(config=BITCOIN, env=vendor.env, windows=[5]).start()
    client = peer(service)
    follows(client, market, "BTC/USDT")
    feed_processes(service)["binance"].kill()
    until(lambda: "ended by a signal" in str(client.on("streamfit/status")), "the trouble")
    follows(client, market, "BTC/USDT")
    until(lambda: not client.latest["streamfit/status"].get("troubles"), "its end")


@pytest.mark.soak
def test_sighup_adds_changes_and_removes_feeds(daemon, peer, vendor, market):
    service = daemon(config=BITCOIN, env=vendor.env, windows=[5]).start()
    client = peer(service)
    follows(client, market, "BTC/USDT")
    first = feed_processes(service)["binance"]

    def reload(text):
        service.config.write_text(text)
        os.kill(service.process.pid, signal.SIGHUP)

    reload(BITCOIN + APPLE)
    assert follows(client, market, "AAPL", "BTC/USDT")[0]["periods_per_year"] == 252
    assert feed_processes(service)["binance"] == first

    reload(table("binanse", "BTC/USDT"))
    service.wait_for_text("did you mean binance")
    assert set(feed_processes(service)) == {"binance", "yahoo"}

    reload(table("binance", "BTC/USDT", "ETH/USDT"))
    assert follows(client, market, "ETH/USDT", "BTC/USDT")[0]["periods_per_year"] == 365
    assert set(feed_processes(service)) == {"binance"} and not first.is_running()
    until(lambda: not client.latest["streamfit/status"].get("troubles"), "no trouble")


@pytest.mark.parametrize("command", ["config", "run"])
def test_an_unknown_exchange_is_an_error_at_once(tmp_path, vendor, command):
    (tmp_path / "s.toml").write_text(table("binanse", "BTC/USDT"))
    done = streamfit(command, "--config", "s.toml", "--http", "off", cwd=tmp_path, env=vendor.env)
    assert done.returncode == 1 and "did you mean binance" in done.stderr
