"""The receivers of notices. Each is an Apprise URL, which is a secret and is never shown."""

import logging
import re
import threading
from hashlib import blake2b
from time import monotonic
from typing import Any, Literal, NamedTuple

from streamfit.errors import StreamfitError
from streamfit.pipeline.notices.letter import ROOM, Letter
from streamfit.settings import Settings
from streamfit.settings.sections import Notify

_NOWHERE = logging.NullHandler()

_ANSWER_SECONDS = 15.0
"""How long to wait for an answer, unless the URL has `rto=`. Apprise's 4 s is often too short."""


class Failure(NamedTuple):
    """Why a letter did not get through."""

    kind: Literal["away", "refused", "unanswered"]
    """`away`: the service is down or busy. `refused`: it will not have this letter, or any.
    `unanswered`: it may have passed the letter on, so each repeat may be seen by a person."""
    reason: str
    """In our own words, since Apprise's may hold part of the URL."""


class Receiver:
    """One `[[notify]]` table. Its URL may name several targets, such as chats or addresses."""

    def __init__(self, number: int, section: Notify) -> None:
        import apprise

        try:
            url = section.read_url()
        except ValueError as error:
            raise StreamfitError(f"notify {number}: {error}") from None
        self.rules, self.wants_health = section.rules, section.wants_health
        self.key = blake2b(repr((url, self.rules)).encode(), digest_size=6).hexdigest()
        """The receiver's name in the stored queue: a digest, which gives no secret away."""
        # With a time limit Apprise would use threads that the interpreter waits for at exit.
        asset = apprise.AppriseAsset(async_mode=False, service_timeout=0)
        asset.app_id = asset.app_desc = "streamfit"
        self._apprise = apprise.Apprise(asset=asset)
        if not self._apprise.add([url]):
            raise StreamfitError(f"notify {number}: Apprise cannot use this URL; {_hint(url)}")
        service: Any = self._apprise[0]
        self.name = f"notify {number} ({service.service_name})"
        splits = service.overflow_mode == apprise.OverflowMode.SPLIT
        self.room: int = (
            ROOM if splits or service.body_maxlen <= 0 else min(service.body_maxlen, ROOM)
        )
        """The most characters to send it in one letter."""
        if not re.search(r"[?&;]rto=", url, re.IGNORECASE):
            service.socket_read_timeout = max(service.socket_read_timeout, _ANSWER_SECONDS)
        self._answer_seconds = service.socket_read_timeout
        self._call = threading.local()
        self._track_targets(service)

    def send(self, letter: Letter, served: set[str] | None = None) -> Failure | None:
        """Send the letter, blocking until that is done. Returns None if every target took it.

        The targets in `served` are left out, and those that take the letter are added to it.
        """
        self._call.served = served = set() if served is None else served
        self._call.left_out = frozenset(served)
        title, body, raised = letter.cut(self.room)
        kind, began = "warning" if raised else "success", monotonic()
        with self._apprise.notify(body, title, kind, body_format="text") as result:
            if result:
                return None
            logged = " ".join(each.message for each in result.logs())
        if found := re.search(r"error=([1-5][0-9][0-9])\b", logged):
            status = int(found[1])
            passing = status >= 500 or status in (408, 429)
            return Failure(
                "away" if passing else "refused", f"it answered with HTTP status {status}"
            )
        if monotonic() - began >= self._answer_seconds:
            return Failure("unanswered", f"it did not answer in {self._answer_seconds:g} seconds")
        if "connection" in logged.lower():
            return Failure("away", "it could not be reached, or did not answer in time")
        return Failure("refused", "it did not take the notice")

    def _track_targets(self, service: Any) -> None:
        """Apprise's plugins say which targets took a message, but it forgets that after a call."""
        call, is_delivered, mark = self._call, service.is_delivered, service.mark_delivered

        def is_served(key: object, per_message: bool = False) -> bool:
            return repr(key) in call.left_out or is_delivered(key, per_message)

        def mark_served(key: object, per_message: bool = False) -> None:
            mark(key, per_message)
            if not per_message:  # that is an icon or the like, not the letter
                call.served.add(repr(key))

        service.is_delivered, service.mark_delivered = is_served, mark_served


def receivers(settings: Settings) -> list[Receiver]:
    """The settings' receivers, or a `StreamfitError` for a URL that cannot work."""
    # These libraries log URLs, and the replies that quote them, with little masked.
    for library in map(logging.getLogger, ("apprise", "urllib3") if settings.notify else ()):
        library.propagate = False
        library.addHandler(_NOWHERE)
    found: dict[str, Receiver] = {}
    for number, section in enumerate(settings.notify, 1):
        receiver = Receiver(number, section)
        found.setdefault(receiver.key, receiver).wants_health |= receiver.wants_health
    return list(found.values())


def _hint(url: str) -> str:
    if url.lower().startswith(("http://", "https://")):
        return "for a plain webhook, write json:// or jsons:// in place of http:// or https://"
    return "see https://github.com/caronc/apprise#supported-notifications for each service's form"
