import json

from streamfit.engine.alerts.alert import Alert
from streamfit.pipeline.refusal import Refusal
from tests.support.bars import day


def test_the_models_describe_what_is_published(pipeline):
    rules = [{"name": "level", "window": 3, "above": 0}, {"name": "flaw", "flaw": "gap"}]
    run = pipeline(alerts=[*rules, {"name": "quiet", "silent_for": 1}])
    run.send("A", [{"date": str(day(x)), "high": 2, "low": 1} for x in (0, 1, 2, 3, 40)], b"{")
    run.now = 5
    run.check_silence()
    run.send("A", {"date": str(day(40)), "delete": True})
    sent = [(Alert, each) for topic, each in run.published if topic.startswith("alerts/")]
    assert len(sent) == 5
    for model, content in [*sent, (Refusal, run.on("rejected")[0])]:
        read = model.model_validate_json(json.dumps(content), strict=True)
        assert read.model_dump(by_alias=True, exclude_unset=True).keys() == content.keys()
