"""The schemas describe what the daemon really takes and sends."""

import json
from functools import cache
from typing import get_args

import pytest
from click.testing import CliRunner
from jsonschema import Draft202012Validator

from streamfit.cli import main
from streamfit.engine.descriptions import Unit, descriptions
from streamfit.engine.result import Result
from tests.support.bars import BASE, real


@cache
def validator(kind):
    schema = json.loads(CliRunner().invoke(main, ["schema", kind]).stdout)
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@pytest.mark.parametrize(
    ("tick", "valid"),
    [
        (BASE[0], True),
        (BASE, True),
        ({"timestamp": 1741046400, "price": "101.5", "symbol": "A", "other": []}, True),
        ({"time": "2025-03-04T10:00Z", "high": 2, "low": 1, "open": None}, True),
        ({"date": "2025-03-04", "split": 4}, True),
        ({"date": "2025-03-04", "delete": True}, True),
        ({"delete": "all"}, True),
        ({"delete": True}, False),
        ([BASE[0], {"date": BASE[0]["date"], "streamfit": "accept"}], True),
        ({"date": "2025-03-04", "streamfit": "poll"}, False),
        ({"high": 2, "low": 1}, False),
        ({"date": "2025-03-04", "high": 2}, False),
        ({"date": "2025-03-04", "high": [2], "low": 1}, False),
        ({"date": "2025-03-04", "high": None, "low": None}, False),
        ({"date": "2025-03-04", "price": {"last": 2}}, False),
        ({"date": "2025-03-04", "high": 2, "low": 1, "price": {"last": 2}}, True),
        ({"date": "2025-03-04", "delete": False}, False),
        ([BASE[0], 5], False),
    ],
)
def test_the_schema_and_the_daemon_agree_on_a_tick(pipeline, tick, valid):
    run = pipeline()
    run.send("A", tick)
    assert (validator("tick").is_valid(tick), not run.reasons) == (valid, valid)


def test_every_message_fits_its_schema_and_has_no_other_field(daemon, peer):
    service = daemon(config='alerts = [{name = "any", window = 3, above = 0}]').start()
    client = peer(service)
    client.send("A", real("IBM")[:400], "junk")
    client.barrier()
    kinds = {"results": "result", "alerts": "alert", "rejected": "rejected", "status": "status"}
    heard = [(kinds[topic.split("/")[1]], each) for topic, each in client.messages if each]
    assert {kind for kind, _ in heard} == set(kinds.values())
    for kind, content in heard:
        validator(kind).validate(content)
        assert content.keys() <= validator(kind).schema["properties"].keys()
    assert not validator("result").is_valid(client.result("A") | {"vol": "high"})


def fields_in(schema):
    """The fields of a message, and of each model within it."""
    for model in [schema, *schema.get("$defs", {}).values()]:
        yield from model.get("properties", {}).items()


@pytest.mark.parametrize("kind", ["tick", "result", "alert", "rejected", "status"])
def test_every_field_has_a_description_and_a_unit(kind):
    fields = list(fields_in(validator(kind).schema))
    assert len(fields) >= 3
    for name, field in fields:
        assert field.get("description") and field.get("unit") in get_args(Unit), name
        types = [(each.get("type"), each.get("format")) for each in field.get("anyOf", [field])]
        measured = any(of in ("number", "integer") or "date" in (form or "") for of, form in types)
        assert (
            field["unit"] != "none" or not measured or name in ("schema", "symbol", "streamfit")
        ), name


def test_other_parts_read_the_same_descriptions():
    printed = validator("result").schema["properties"]
    assert descriptions(Result) == {
        name: (field["description"], field["unit"]) for name, field in printed.items()
    }
