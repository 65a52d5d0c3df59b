"""A feed's waits, cut to what a test can sit through. `Vendor.hurried_env` turns this on."""

from functools import partial

WAITS = {
    "streamfit.feed.exchange": {"_BAN_SECONDS": 1},
    "streamfit.feed.forwarding": {"_GRACE_SECONDS": 2},
    "streamfit.feed.schedule": {"_REVIEW_POLLS": 20},
    "streamfit.feed.yahoo": {"_SPACING": 0, "_BAN_SECONDS": 1},
}


def _shorten(waits, module):
    assert waits.keys() <= vars(module).keys(), "a wait has been renamed"
    vars(module).update(waits)


PATCHES = {name: partial(_shorten, waits) for name, waits in WAITS.items()}
