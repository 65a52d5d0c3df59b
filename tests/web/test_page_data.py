import json

from streamfit.web.page_data import detail
from tests.support.bars import BASE
from tests.web.served import Site


def test_the_cure_for_a_suspect_jump_is_a_command_for_that_symbol():
    site = Site()
    site.send("A B", [BASE[0], BASE[1] | {"high": 51, "low": 50}])
    result = json.loads(detail("A B", site.live.summaries["A B"], site.settings))["results"][0]
    assert result["flaw"] is None
    assert f"`streamfit fix 'A B' {BASE[1]['date']} --split RATIO`" in result["cure"]
