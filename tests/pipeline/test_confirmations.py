import json

import pytest

from streamfit.engine.series.ledger import MemoryLedger
from streamfit.mqtt.inbox import Message
from streamfit.pipeline import confirmations
from streamfit.pipeline.processor import Processor
from streamfit.settings import Settings
from streamfit.steps import finish
from tests.test_docs import blocks


def test_the_manuals_request_gets_the_manuals_answer():
    _, request, answer = blocks("reference/messages.md", "json")
    processor = Processor(Settings(), MemoryLedger(), {})
    finish(processor.handle(Message("streamfit/ticks/A", request.encode(), 1), 0))
    topic, payload, retain = processor.take().publications[-1]
    assert (topic, retain) == ("streamfit/status", False)
    assert (json.loads(answer) | {"state": "online"}).items() <= json.loads(payload).items()
    assert confirmations.read(payload)["a1"].stored == 1


@pytest.mark.parametrize(
    ("payload", "token"),
    [
        (b'{"confirm":"a-1.b_2"}', "a-1.b_2"),
        (b'[\n  {"confirm": "a"}]', "a"),
        (b'[{"high":1,"confirm":"a"}]', None),
        (b'{"confirm":true}', None),
        (b'{"confirm":"%b"}' % (b"a" * 41), None),
    ],
)
def test_only_a_short_token_that_comes_first_asks(payload, token):
    assert confirmations.token(payload) == token
