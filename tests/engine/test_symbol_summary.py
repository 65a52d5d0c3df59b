import json
from datetime import date

import pytest

from streamfit.engine.alerts.rule import Alert
from streamfit.engine.series.splits import WaitingSplit
from streamfit.engine.symbol_summary import SymbolSummary

PLAIN = SymbolSummary({3: b"{}", 5: b"[]"}, {'é"\n': Alert(True, b"{ }")}, 1766213881.123456, "abc")
FURTHER = [
    {},
    {"edited": 0.0},
    {"behind": True},
    {"splits": (WaitingSplit(date(2025, 3, 3), 0.1, 2**62),), "previous_vols": (1e-7, None)},
]


@pytest.mark.parametrize("further", FURTHER)
def test_it_is_stored_whole_in_a_form_that_the_release_reads(further):
    summary = PLAIN._replace(**further)
    assert SymbolSummary.decode(summary.encode()) == summary
    header, *lines = summary.encode().split(b"\n")
    seen, basis, windows, raised = json.loads(header)
    assert (seen, type(basis), windows, raised) == (PLAIN.seen, str, [3, 5], {'é"\n': True})
    assert lines == [b"{}", b"[]", b"{ }"]
