"""Programs written against a release find every name that it had."""

import json

import pytest

from streamfit import Result
from tests.released import history, names
from tests.released.fixtures import assert_retained, each_release


@each_release
@pytest.mark.parametrize("kind", [names.library, names.commands, names.settings])
def test_no_name_has_gone(release, kind):
    found = set(kind())
    # A call that gives an argument still works if that has become optional.
    found |= {name.replace(", optional)", ", required)") for name in found}
    assert set(release.json("names")[kind.__name__]) - found == set()


@each_release
def test_a_released_result_is_still_a_valid_one(release):
    content = release.json("published")["after"]["streamfit/results/SPLIT/20"]
    parsed = Result.model_validate_json(json.dumps(content))
    assert content.items() <= parsed.model_dump(mode="json").items()


@each_release
def test_topics_fields_routes_and_metrics(release, daemon, peer):
    config = "web.symbol_gauges = true\n" + history.CONFIG
    service = daemon(windows=history.WINDOWS, config=config, http=True).start()
    client = peer(service)
    client.publish_all([*history.CONFIRMED, history.UNCONFIRMED, history.IN_LOG])
    assert_retained(client, release, "before")
    assert client.expect("streamfit/rejected").keys() >= {"topic", "reason", "payload"}
    status = client.expect("streamfit/status", state="online")
    assert status["version"]
    assert status["settings"].keys() >= release.json("published")["settings"].keys()

    for route in ("/", "/healthz", "/readyz"):
        assert service.get(route)[0] == 200, route
    (result,) = json.loads(service.get("/api/results?symbol=SPLIT&window=3")[1])
    assert result == client.result("SPLIT")
    served = names.metrics(service.get("/metrics")[1])
    assert set(release.json("names")["metrics"]) - set(served) == set()
