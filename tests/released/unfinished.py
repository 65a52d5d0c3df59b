"""The settings and ticks behind the fixtures of work that a release had begun and not finished.

It was killed with a split waiting for its bar, a result that `pace` held back, and a notice that
its receiver had refused. Never change these: add others.
"""

from tests.support.bars import BASE

WINDOWS = (3,)
CONFIG = """
pace = "1h"
alerts = [
    {name = "wild", field = "vol_parkinson", window = 3, above = 1},
    {name = "flawed", flaw = "any"},
]
symbols = [{match = "NY*", calendar = "XNYS"}]
"""

FIRST = [
    ("streamfit/ticks/WAITS", [*BASE, {"date": "2025-03-10", "split": 4}]),
    ("streamfit/ticks/WILD", [*BASE[:-1], BASE[-1] | {"high": 300}]),
    ("streamfit/ticks/NYGAP", [*BASE[:2], *BASE[3:]]),
    ("streamfit/ticks/PACED", BASE[:-1]),
]
HELD_BACK = ("streamfit/ticks/PACED", BASE[-1])
NOTICES = {"WILD: wild raised", "NYGAP: flawed raised"}

SPLITS_BAR = ("streamfit/ticks/WAITS", {"date": "2025-03-10", "high": 26.5, "low": 25.5})
"""Sent after the upgrade. It is in the unit of the waiting split."""

FIT_ARGUMENTS = {"window": 3, "calendar": "XNYS", "symbol": "NY"}
FIT_TICKS = [*BASE[:2], *BASE[3:], {"date": "2025-03-10", "split": 4}]
FIT_LATER = [
    ("2025-03-10T12:00Z", 90, 10),  # before New York opens, so the calendar passes it over
    ("2025-03-10T15:00Z", 26.5, 25.5),
]
