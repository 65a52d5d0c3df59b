"""`streamfit schema`: the JSON Schema of each kind of message, made from its model."""

import json
from typing import Any

import click
from pydantic import BaseModel

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.result import Result
from streamfit.ingest.messages.record import Record
from streamfit.pipeline.refusal import Refusal
from streamfit.pipeline.status import Status

_OUTPUT: dict[str, type[BaseModel]] = {
    "result": Result,
    "alert": Alert,
    "rejected": Refusal,
    "status": Status,
}
_DATES = ("date", "time", "timestamp")


@click.command()
@click.argument("message", type=click.Choice(["tick", *_OUTPUT]))
def schema(message: str) -> None:
    """Print the JSON Schema of a kind of MQTT message."""
    made = _ticks() if message == "tick" else _OUTPUT[message].model_json_schema()
    summary = made["description"].partition("\n\n")[0]  # the rest is about Python
    made["description"] = summary.replace("\n", " ")
    heading = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    click.echo(json.dumps(heading | made | {"title": f"streamfit {message}"}, indent=2))


def _ticks() -> dict[str, Any]:
    """The schema of a message of ticks.

    `Record` alone would not do: it takes numbers as text, and does not say which keys go together.
    """
    fields = Record.model_json_schema()["properties"]
    for field in fields.values():
        del field["title"], field["default"]
        if {"type": "string"} in field.get("anyOf", ()):
            field["anyOf"].insert(0, {"type": "number"})
    number = {"type": ["number", "string"]}
    contents = [
        {"required": keys, "properties": dict.fromkeys(keys, kind)}
        for keys, kind in [
            (["high", "low"], number),
            (["price"], number),
            (["split"], number),
            (["delete"], {"const": True}),
            (["streamfit"], {"enum": ["accept", "undo"]}),
        ]
    ]
    dated = {"allOf": [{"anyOf": [{"required": [key]} for key in _DATES]}, {"anyOf": contents}]}
    forgets = {"required": ["delete"], "properties": {"delete": {"const": "all"}}}
    tick = {
        "type": "object",
        "properties": dict.fromkeys(_DATES, fields["date"]) | fields,
        "anyOf": [dated, forgets],
    }
    one = {"$ref": "#/$defs/tick"}
    return {
        "description": "A tick, or an array of ticks",
        "$defs": {"tick": tick},
        "anyOf": [one, {"type": "array", "items": one}],
    }
