"""The alert rules and Grafana's queries, against a real daemon and a real Prometheus."""

import json
import re
from typing import get_args
from urllib.parse import urlencode

import pytest
import yaml

from streamfit.pipeline.health import Kind
from tests.deploy.stack import BARS, DEPLOY, SERVICES, Prometheus, get, replace, run
from tests.support.brokers import program
from tests.support.waiting import until

GRAFANA = DEPLOY / "grafana"
DASHBOARD = json.loads((GRAFANA / "dashboards/streamfit.json").read_text(encoding="utf-8"))
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
CHOICES = [each["query"] for each in DASHBOARD["templating"]["list"] if each["type"] == "query"]
(GROUP,) = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
RULES = {rule["alert"]: rule["expr"] for rule in GROUP["rules"]}
UP = 'up{job="streamfit"}'
VALUES = {"job": "streamfit", "window": "20", "symbol": ".*"}
VALUES |= {"__range": "6h", "__rate_interval": "5m"}


@pytest.fixture
def feed(container, user):
    feed = user("feed")
    feed.send("A", BARS)
    user("viewer").expect("streamfit/alerts/A/wild", state="raised")
    return feed


def filled(query):
    return re.sub(r"\$(\w+)", lambda variable: VALUES[variable[1]], query)


def test_the_daemon_serves_every_metric_that_the_dashboard_and_rules_name(container, feed, bearer):
    _, text = get(container.http, "/metrics", Authorization=bearer)
    named = set(
        re.findall(r"\b(?:streamfit|process)_\w+", " ".join([*QUERIES, *CHOICES, *RULES.values()]))
    )
    assert named and named <= set(re.findall(r"^\w+", text, re.MULTILINE))


def test_symbols_are_not_added_up_since_each_node_counts_them_all():
    totals = [query for query in QUERIES if "streamfit_symbols" in query]
    assert totals and all(query.startswith("max(") for query in totals)


def test_promtool_accepts_the_scrape_config(managed, secrets):
    prometheus = managed(Prometheus, "streamfit:8080", secrets)
    checked = run(program("promtool"), "check", "config", prometheus.config)
    assert f"{len(RULES)} rules found" in checked.stdout


def test_each_trouble_that_lasts_fires_one_alert(tmp_path):
    def case(series, values, alert, **labels):
        """A value for each minute. The alert, if any, fires at the third and not the second."""
        firing = 'count by (alertname, kind) (ALERTS{alertstate="firing"})'
        named = ",".join(f'{k}="{v}"' for k, v in {"alertname": alert, **labels}.items())
        given = {UP: "1 1 1 1", series: values}
        fired = [{"labels": f"{{{named}}}", "value": 1}] if alert else []
        return {
            "interval": "1m",
            "input_series": [{"series": k, "values": v} for k, v in given.items() if v],
            "promql_expr_test": [
                {"expr": firing, "eval_time": "1m", "exp_samples": []},
                {"expr": firing, "eval_time": "3m", "exp_samples": fired},
            ],
        }

    alerts = dict.fromkeys(get_args(Kind), "StreamfitTrouble")
    alerts |= dict.fromkeys(["broker", "store", "cluster", "publishing"], "StreamfitStopped")
    alerts |= {"symbol": "StreamfitSymbols", "advice": None}
    cases = [case(UP, "1 0 0 0", "StreamfitDown"), case(UP, None, "StreamfitDown")]
    for kind, alert in alerts.items():
        series = f'streamfit_troubles{{job="streamfit", kind="{kind}"}}'
        labels = {} if kind == "symbol" else {"kind": kind}
        cases += [case(series, "0 1 2 1", alert, **labels), case(series, "1 0 1 1", None)]
    suite = {"rule_files": [str(DEPLOY / "prometheus/alerts.yml")], "tests": cases}
    (tmp_path / "suite.yml").write_text(yaml.safe_dump(suite))
    run(program("promtool"), "test", "rules", tmp_path / "suite.yml")


@pytest.mark.soak
def test_every_panel_and_choice_has_data(managed, container, feed, secrets):
    prometheus = managed(Prometheus, container.http, secrets)
    replace(prometheus.config, "scrape_interval: 15s", "scrape_interval: 1s")
    prometheus.start()
    until(lambda: get(prometheus.address, "/-/ready")[0] == 200, "Prometheus")

    def values(query):
        path = "/api/v1/query?" + urlencode({"query": filled(query)})
        status, text = get(prometheus.address, path)
        assert status == 200, text
        numbers = [each["value"][1] for each in json.loads(text)["data"]["result"]]
        return [number for number in numbers if number != "NaN"]

    # A rate needs something to happen between two scrapes.
    until(lambda: values("up") == ["1"], "the first scrape")
    feed.send("B", BARS, "not a tick")
    for query in QUERIES:
        until(lambda query=query: values(query), query)
    for choice in CHOICES:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", choice).groups()
        # vector(1) has no labels, so this leaves the series that have this one.
        assert values(f"{series} unless on ({label}) vector(1)")

    state = QUERIES[0]
    assert values(state) == ["1"]
    container.stop()
    until(lambda: values(state) == ["-1"], "the state to show Down")


def test_grafana_is_pointed_at_what_compose_provides():
    def provisioned(file):
        return yaml.safe_load((GRAFANA / "provisioning" / file).read_text())

    service = SERVICES["grafana"]
    mounts = {each.split(":")[1]: DEPLOY / each.split(":")[0] for each in service["volumes"]}
    (provider,) = provisioned("dashboards/streamfit.yml")["providers"]
    home = service["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    directory, _, name = home.rpartition("/")
    assert directory == provider["options"]["path"]
    assert (mounts[directory] / name).exists()
    (source,) = provisioned("datasources/prometheus.yml")["datasources"]
    assert re.fullmatch(r"http://(\w+):9090", source["url"])[1] in SERVICES
