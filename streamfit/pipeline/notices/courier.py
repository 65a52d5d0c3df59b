"""Sends one receiver its letters, at a rate that people can bear, and deals with its failures.

- A service that is **away** is tried again and again.
- A letter that is **refused** is tried shorter, and at last as a bare count. If that is refused
  too, no letter would get through, so this one blocks nothing, and it is kept.
- If only **some targets** take a letter, the others get a few more tries, and then miss it.
- A letter that is **unanswered** may have been seen. After a few tries it is set aside.

Any failure is a trouble until a letter gets through. With none to send, a test notice finds out.
"""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from time import monotonic
from typing import NamedTuple

from prometheus_client import Counter

from streamfit.pipeline.health import Health
from streamfit.pipeline.notices.lasting import TroubleNotice
from streamfit.pipeline.notices.letter import Letter
from streamfit.pipeline.notices.owed import OwedAlerts, OwedTroubles, Parcel
from streamfit.pipeline.notices.queue import NoticeQueue
from streamfit.pipeline.notices.receivers import Failure, Receiver
from streamfit.pipeline.notices.trouble_wording import probe
from streamfit.runtime.backoff import Backoff
from streamfit.runtime.logs import Throttle, log

_GATHER = 0.5
"""Seconds for which a notice waits for others, since a storm spans several commits."""

_MOST_SINGLY = 5
_BURST, _THEN_EVERY = 10, 30.0
"""This many letters of alerts, or of troubles, go at once, and then one in this many seconds."""

_RETRY_FIRST, _RETRY_CAP = 1.0, 60.0
_TRIES = 3
"""For a letter that some target has taken, or may have."""

_SHORTEST = 200
"""The fewest characters that a refused letter is cut to."""

_PROBE_FIRST, _PROBE_CAP = 60.0, 86400.0
"""Seconds between test notices. They double while unanswered, since people may see each one."""

_GIVE_UP = 60.0
"""Seconds for one attempt. Apprise's own limits do not cover a reply that trickles."""

_BARE = "This receiver refused the full notice. `streamfit status` has the details."

_CURES = {
    "away": "check the service, and this machine's way to it; notices are kept until then",
    "refused": "correct its URL, try it with `streamfit notify`, and send the daemon SIGHUP",
    "unanswered": "check the service; if it is only slow, add rto=45 to its URL's query",
}


class Shared(NamedTuple):
    """What all the couriers of a process share."""

    sender: str
    """The daemon's name in letters."""
    health: Health
    queues: Callable[[], list[NoticeQueue]]
    sent: Counter
    failures: Counter


class _Allowance:
    """A limit on the rate of letters: a burst, and then one at intervals."""

    def __init__(self) -> None:
        self.every = _THEN_EVERY
        self._rested_at = 0.0
        """From when a whole burst may go again."""

    def left(self) -> float:
        """How many letters may go now."""
        return _BURST - max(self._rested_at - monotonic(), 0) / self.every

    def spend(self) -> None:
        self._rested_at = max(self._rested_at, monotonic()) + self.every


class Courier:
    """One receiver's sender. Run it as a task, so that no receiver can delay another."""

    def __init__(self, receiver: Receiver, shared: Shared) -> None:
        self.receiver = receiver
        self._troubles = OwedTroubles(shared.sender)
        self.woken = asyncio.Event()
        """Set it when there may be more to send."""
        self._shared = shared
        self._for_troubles = _Allowance()
        self._lanes: list[tuple[OwedTroubles | OwedAlerts, _Allowance]] = [
            (self._troubles, self._for_troubles),
            (OwedAlerts(receiver, shared.queues), _Allowance()),
        ]
        """Troubles and alerts have an allowance each, so that neither holds up the other."""
        self._backoff, self._failure_log = Backoff(_RETRY_FIRST, _RETRY_CAP), Throttle(1)
        self._failure: Failure | None = None
        """The last letter's failure."""
        self._served: set[str] = set()
        """The targets that took the last letter."""
        self._probe_after = _PROBE_FIRST
        self._probe_at = 0.0

    @property
    def waiting(self) -> int:
        """How many notices the receiver is owed."""
        return sum(len(owed) for owed, _ in self._lanes)

    def follow(self, receiver: Receiver, notify_after: float) -> None:
        """Take up reloaded settings. The receiver has the same key, but perhaps another name."""
        self.receiver = receiver
        self._for_troubles.every = min(_THEN_EVERY, notify_after / 4)
        if not receiver.wants_health:
            self._troubles.clear()
        self._report()

    def tell(self, notices: Sequence[TroubleNotice]) -> None:
        """Send these, if the receiver wants troubles. It is never told of its own failing."""
        if self.receiver.wants_health:
            own = "receiver", self.receiver.name
            self._troubles.add(each for each in notices if each.trouble.key != own)
            self.woken.set()

    def _report(self) -> None:
        """Bring the receiver's entry in the list of troubles up to date."""
        name, failure = self.receiver.name, self._failure
        if failure is None:
            self._shared.health.clear("receiver", name)
        else:
            who = f"one of the targets of {name}" if self._served else name
            cause = f"notices do not get through to {who}: {failure.reason}"
            self._shared.health.report("receiver", cause, _CURES[failure.kind], name)

    async def run(self) -> None:
        """Send until cancelled."""
        while True:
            self.woken.clear()
            waits = [self._probe_at - monotonic()] if self._failure else []
            for owed, allowance in self._lanes:
                if (left := allowance.left()) < 1:
                    waits.append((1 - left) * allowance.every)
                elif parcel := owed.parcel(min(_MOST_SINGLY, left)):
                    if owed is self._lanes[0][0]:
                        self._lanes.reverse()  # troubles and alerts take turns
                    if await self._deliver(parcel):
                        allowance.spend()
                    break
            else:
                await self._rest(min(waits, default=None))

    async def _deliver(self, parcel: Parcel) -> bool:
        """Try to send it, and say whether anyone may have seen it."""
        before, served, failure = self._failure, set[str](), None
        # Repeats to a target that has already missed a letter would only hold later ones up.
        missed_last = before is not None and (bool(self._served) or before.kind == "unanswered")
        for number, letter in enumerate(self._ever_shorter(parcel)):
            failure = await self._attempt(letter, served)
            if not failure and number:
                log.warning("notice shortened after a refusal", receiver=self.receiver.name)
            refused_again = before and failure and before.kind == failure.kind == "refused"
            if served or not refused_again:
                break
        for _ in range(0 if missed_last else _TRIES - 1):
            if failure and (served or failure.kind == "unanswered"):
                self._note(failure, served)
                await asyncio.sleep(self._backoff.delay())
                failure = await self._attempt(letter, served)
        self._note(failure, served)
        if failure is None or served:
            self._shared.sent.inc(parcel.taken())
            self._recall()
        elif failure.kind == "unanswered":
            parcel.set_aside()
        else:
            await asyncio.sleep(self._backoff.delay())
            return False
        return True

    def _ever_shorter(self, parcel: Parcel) -> Iterator[Letter]:
        """A service's real limit may be below Apprise's, be in bytes, or be on certain words."""
        room = self.receiver.room
        while True:
            yield (letter := parcel.letter(room).cut(room))
            room = (len(letter.title) + len(letter.body)) // 2
            if room < _SHORTEST:
                break
        yield Letter(parcel.bare_title, _BARE, letter.raised)

    async def _rest(self, seconds: float | None) -> None:
        """Wait for more to send. If the receiver is failing and none comes, try it anyway."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.woken.wait()
        if self.woken.is_set():
            await asyncio.sleep(_GATHER)
        elif self._failure and self._probe_at <= monotonic():
            failure = await self._attempt(probe(self._shared.sender), self._served)
            if failure is None:
                self._recall()
            elif failure.kind == "unanswered":
                self._probe_after = min(2 * self._probe_after, _PROBE_CAP)
            self._note(failure, self._served)

    def _recall(self) -> None:
        for owed, _ in self._lanes:
            owed.recall()

    def _note(self, failure: Failure | None, served: set[str]) -> None:
        name = self.receiver.name
        if failure:
            self._failure_log.warning("notice not sent", receiver=name, reason=failure.reason)
            self._probe_at = monotonic() + self._probe_after
        elif self._failure:
            log.info("notices are being sent again", receiver=name)
            self._backoff.reset()
            self._probe_after = _PROBE_FIRST
        self._failure, self._served = failure, served
        self._report()

    async def _attempt(self, letter: Letter, served: set[str]) -> Failure | None:
        """Send once. A pool's thread would hold up the exit, so this has its own."""
        receiver, done = self.receiver, Future[Failure | None]()

        def send() -> None:
            if done.set_running_or_notify_cancel():
                try:
                    done.set_result(receiver.send(letter, served))
                except Exception as error:
                    done.set_result(Failure("refused", f"Apprise raised {type(error).__name__}"))

        Thread(target=send, name="streamfit-notice", daemon=True).start()
        failure: Failure | None = Failure(
            "unanswered", f"it did not answer in {_GIVE_UP:g} seconds"
        )
        with suppress(TimeoutError):
            async with asyncio.timeout(_GIVE_UP):
                failure = await asyncio.wrap_future(done)
        self._shared.failures.inc(failure is not None)
        return failure
