import json

from streamfit.web.page_data import detail, troubles
from tests.support.bars import BASE
from tests.web.served import Site


def test_the_cure_for_a_suspect_jump_is_a_command_for_that_symbol():
    site = Site()
    site.send("A B", [BASE[0], BASE[1] | {"high": 51, "low": 50}])
    result = json.loads(detail("A B", site.live.summaries["A B"], site.settings))["results"][0]
    assert result["flaw"] is None
    assert f"`streamfit fix 'A B' {BASE[1]['date']} --split RATIO`" in result["cure"]


def test_a_symbols_view_has_its_own_troubles_also_when_a_vendor_names_them():
    health = Site().live.health
    health.report("feed", "it is down", "wait", subject="kraken")
    for subject in ("A", "A from yahoo", "AB", "AB from yahoo"):
        health.report("symbol", "it has no bars", "check its name", subject=subject)
    listed = json.loads(troubles(health.troubles, "A"))["listed"]
    assert [each["subject"] for each in listed] == ["kraken", "A", "A from yahoo"]
