"""Notices: alerts and lasting troubles, told to people through Apprise, and the heartbeat.

`notifier.py` runs it all. An alert's notice is worded in `wording.py` and stored in `queue.py`. A
trouble's is decided on in `lasting.py`, worded in `trouble_wording.py`, and kept only in memory.
Each receiver has a `courier.py` task, which sends it what `owed.py` says it has yet to get.
"""

from streamfit.pipeline.notices.notifier import Notifier
from streamfit.pipeline.notices.queue import NoticeQueue

__all__ = ["NoticeQueue", "Notifier"]
