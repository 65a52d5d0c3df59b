import json
from datetime import date

import pytest

from streamfit import RollingFit
from streamfit.engine.alerts.alert import Alert
from streamfit.engine.mend import Mend
from streamfit.engine.series.splits import WaitingSplit
from streamfit.engine.symbol_summary import SymbolSummary
from tests.support.bars import BASE

FIT = RollingFit(3)
RESULT = [FIT.update(**tick) for tick in BASE][-1]
ALERT = (
    b'{"schema": 1, "symbol": "\\u00e9", "rule": "r", "state": "raised", "condition": "c", '
    b'"value": 1e-07, "level": null, "since": "2025-03-03T10:00:00+00:00"}'
)
RESULTS = {2: b"{}", 3: RESULT.model_dump_json().encode()}
PLAIN = SymbolSummary(
    RESULTS, {'é"\n': Alert.model_validate_json(ALERT)}, 1766213881.123456, "abc", RESULT
)
FURTHER = [
    {},
    {"edited": 0.0},
    {"behind": True},
    {
        "mends": (
            Mend(date(2025, 3, 3), (2.0, 0.1, None, 1.0), None, None, 4.0, True, 2**60, 2**62),
        )
    },
    {"splits": (WaitingSplit(date(2025, 3, 3), 0.1, 2**62),), "previous_vols": (1e-7, None)},
]


@pytest.mark.parametrize("further", FURTHER)
def test_it_is_stored_whole_in_a_form_that_the_release_reads(further):
    summary = PLAIN._replace(**further)
    assert SymbolSummary.decode(summary.encode()) == summary
    header, *lines = summary.encode().split(b"\n")
    seen, basis, windows, raised = json.loads(header)
    assert (seen, type(basis), windows, raised) == (PLAIN.seen, str, [2, 3], {'é"\n': True})
    assert lines == [*RESULTS.values(), ALERT]
