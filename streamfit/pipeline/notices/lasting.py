"""Decides which troubles are worth a notice, and when. It has no I/O and no clock of its own.

A trouble that comes back within `notify_after` is treated as one **spell** of several **bouts**. So
a feed that crashes every 30 seconds is told of once, and its end once. Bouts that lie further apart
do not add up: a vendor may well drop an idle connection every few minutes, all weekend.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from math import inf
from typing import NamedTuple

from streamfit.pipeline.health import Key, Kind, Trouble

_MANY_BOUTS = 5
"""A spell with this many bouts is told, however short each is."""

_GATHER = 0.25
"""The share of `notify_after` for which a notice may wait for others of its kind."""


class TroubleNotice(NamedTuple):
    """The news that a trouble has lasted, or that it has ended."""

    trouble: Trouble
    since: datetime
    """When its first bout began."""
    bouts: int
    lasted: float | None = None
    """The seconds from its first bout's start to its last one's end. None until it ends."""


@dataclass
class _Spell:
    """One trouble's recent past. Times are in seconds of the monotonic clock."""

    trouble: Trouble
    since: datetime
    began: float
    changed: float
    """When it last came or went."""
    present: bool = True
    bouts: int = 1
    """0 once its end has been told."""
    earlier: float = 0.0
    """The total length of the bouts that are over."""
    longest_gap: float = 0.0
    told: bool = False

    def due_at(self, notify_after: float) -> float:
        """When, if nothing changes, it is to be told, or its end told, or it is to be forgotten."""
        if not self.present:
            return self.changed + min(2 * self.longest_gap if self.told else inf, notify_after)
        if self.told:
            return inf
        if self.bouts >= _MANY_BOUTS:
            return self.began + notify_after
        return self.changed + notify_after - self.earlier

    def goes(self, now: float) -> None:
        self.earlier += now - self.changed
        self.present, self.changed = False, now

    def returns(self, trouble: Trouble, now: float) -> None:
        if not self.bouts:
            self.since, self.began, self.earlier = trouble.since, now, 0.0
        self.bouts += 1
        self.longest_gap = max(self.longest_gap, now - self.changed)
        self.present, self.changed = True, now

    def notice(self) -> TroubleNotice:
        lasted = None if self.present else self.changed - self.began
        return TroubleNotice(self.trouble, self.since, self.bouts, lasted)


class LastingTroubles:
    """Give it the list of troubles after each change and at `due_at`, and it answers with notices.

    A spell is told once its bouts add up to `notify_after`, or many are spread over that long. Its
    end is told at once or, if it has come back before, after twice its longest gap.
    """

    def __init__(self, notify_after: float) -> None:
        self.notify_after = notify_after
        self.due_at = inf
        """When to call `update`, if no trouble changes before."""
        self._spells: dict[Key, _Spell] = {}
        self._gathering: dict[tuple[Kind, bool], tuple[float, list[TroubleNotice]]] = {}
        """By kind, and by whether they are starts: notices that wait for others, and until when."""

    @property
    def told(self) -> list[TroubleNotice]:
        """A notice of the start of each spell that was told, and whose end was not."""
        return [each.notice()._replace(lasted=None) for each in self._spells.values() if each.told]

    @property
    def flapping(self) -> list[Trouble]:
        """The troubles that were told, and keep coming back. They may be absent just now."""
        return [each.trouble for each in self._spells.values() if each.told and each.bouts > 1]

    def update(self, troubles: Iterable[Trouble], now: float) -> list[TroubleNotice]:
        """The notices to send now. O(troubles)."""
        self._ripen(now)  # a busy process may come late, to a trouble that has lasted and gone
        present = {each.key: each for each in troubles if each.is_told}
        for key, spell in self._spells.items():
            if spell.present and key not in present:
                spell.goes(now)
        for key, trouble in present.items():
            if key not in self._spells:
                self._spells[key] = _Spell(trouble, trouble.since, now, now)
            elif not self._spells[key].present:
                self._spells[key].returns(trouble, now)
            self._spells[key].trouble = trouble
        self._ripen(now)
        notices = self._release(now)
        dues = [each.due_at(self.notify_after) for each in self._spells.values()]
        self.due_at = min([inf, *dues, *(until for until, _ in self._gathering.values())])
        return notices

    def _ripen(self, now: float) -> None:
        for key, spell in list(self._spells.items()):
            if spell.due_at(self.notify_after) > now:
                continue
            if not (spell.present or spell.told):
                del self._spells[key]
                continue
            batch = now + _GATHER * self.notify_after, list[TroubleNotice]()
            self._gathering.setdefault((key[0], spell.present), batch)[1].append(spell.notice())
            spell.told = spell.present
            if not spell.present:
                spell.bouts = 0

    def _release(self, now: float) -> list[TroubleNotice]:
        """A vendor's symbols fall behind one by one, and recover so too. Send them together."""
        to_follow = {
            (kind, not spell.told)
            for (kind, _), spell in self._spells.items()
            if spell.told or spell.present
        }
        notices = []
        for (kind, starts), (until, _) in list(self._gathering.items()):
            if (kind, starts) in self._gathering and (
                until <= now or (kind, starts) not in to_follow
            ):
                # A trouble's end must not overtake its start.
                for batch in [(kind, True), (kind, starts)]:
                    notices += self._gathering.pop(batch, (now, []))[1]
        return notices
