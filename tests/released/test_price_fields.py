"""What a release stored gains the price fields with no tick.

For a daemon's and a cluster's state, test_stored.py compares every field with a fresh fit.
"""

import pytest

from tests.released.fixtures import each_release
from tests.support.reference import batch

FIELDS = ("price", "price_change", "expected_low", "expected_high")


@each_release
def test_a_pickled_fit_gains_them(release):
    fit = release.pickled("fit")
    keys = ("date", "high", "low", "open", "close", "split")
    ticks = [dict(zip(keys, bar, strict=False)) for bar in fit.__getstate__()[1]]
    wanted = batch(ticks, fit.result.window, fit.result.scale)
    assert wanted["price"]
    assert [fit.result[name] for name in FIELDS] == [pytest.approx(wanted[name]) for name in FIELDS]


@each_release
def test_a_pickled_result_has_them_as_null(release):
    assert [release.pickled("result")[name] for name in FIELDS] == [None] * 4
