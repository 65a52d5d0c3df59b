"""The words of letters about the service itself: its troubles, and whether a receiver works."""

import socket
from collections.abc import Sequence
from itertools import groupby

from streamfit.phrases import counted
from streamfit.pipeline.health import KINDS
from streamfit.pipeline.notices.lasting import TroubleNotice
from streamfit.pipeline.notices.letter import (
    ROOM,
    Letter,
    listed,
    plain_name,
    plain_prose,
    span,
    utc,
)
from streamfit.settings import Settings

_MOST_IN_FULL = 3
"""Of more troubles of one kind, a digest gives the names, and only the first one's cause."""


def signature(settings: Settings) -> str:
    """Names this daemon among others that tell the same people, such as "streamfit on vega"."""
    return f"{plain_name(settings.session_id)} on {plain_name(socket.gethostname())}"


def trouble_letter(notices: Sequence[TroubleNotice], sender: str, room: int = ROOM) -> Letter:
    """One trouble in full, or a digest of several: those that go on first, and the gravest."""
    ongoing = sum(each.lasted is None for each in notices)
    if len(notices) == 1:
        title = _heading(notices[0]) + ("" if ongoing else " has ended")
        return Letter(f"{sender}: {title}", _account(notices[0]), bool(ongoing))
    groups = [list(group) for _, group in groupby(sorted(notices, key=_rank), _rank)]
    body = "\n\n".join(_paragraph(group, room // 3 // len(groups)) for group in groups)
    return Letter(trouble_title(notices, sender), body, bool(ongoing))


def trouble_title(notices: Sequence[TroubleNotice], sender: str) -> str:
    """A title that only counts, such as "streamfit on vega: 2 troubles, 1 trouble ended"."""
    ended = sum(each.lasted is not None for each in notices)
    counts = [(len(notices) - ended, ""), (ended, " ended")]
    return f"{sender}: " + ", ".join(counted(n, "trouble") + state for n, state in counts if n)


def trial(rules: Sequence[str], wants_health: bool, sender: str) -> Letter:
    """The letter of `streamfit notify`, which says what this receiver will be sent."""
    troubles = "will come here" if wants_health else "will not come here without health = true"
    alerts = f"Alerts will come here for: {', '.join(rules)}." if rules else "No alert rule is set."
    body = f"This receiver works. The troubles of {sender} {troubles}. {alerts}"
    return Letter("streamfit: test notice", body, False)


def probe(sender: str) -> Letter:
    """The letter that finds out whether a failing receiver works, when there is no other."""
    body = "The last notice to this receiver failed, or was not answered in time. This is a check."
    return Letter(f"{sender}: test notice", body, False)


def _rank(notice: TroubleNotice) -> tuple[bool, int]:
    return notice.lasted is not None, KINDS.index(notice.trouble.kind)


def _paragraph(alike: Sequence[TroubleNotice], room: int) -> str:
    state = "" if alike[0].lasted is None else " ended"
    if len(alike) <= _MOST_IN_FULL:
        return "\n\n".join(
            f"{_sentence(_heading(each) + state)}\n{_account(each)}" for each in alike
        )
    count, names = counted(len(alike), f"{alike[0].trouble.kind} trouble"), [*map(_subject, alike)]
    return f"{count}{state}: {listed(names, room)}.\nFor {names[0]}:\n{_account(alike[0])}"


def _heading(notice: TroubleNotice) -> str:
    subject = _subject(notice)
    return f"{notice.trouble.kind} trouble" + (f" with {subject}" if subject else "")


def _subject(notice: TroubleNotice) -> str:
    plain = plain_name if notice.trouble.kind == "symbol" else plain_prose
    return plain(notice.trouble.subject or "")


def _account(notice: TroubleNotice) -> str:
    trouble, since, bouts, lasted = notice
    cause, cure, start = trouble.cause, trouble.cure, utc(since.timestamp())
    if trouble.subject and _subject(notice) != trouble.subject:
        # A command with the altered name would act on another symbol.
        cause = cause.replace(trouble.subject, _subject(notice))
        cure = cure.replace(trouble.subject, trouble.kind.upper())
    cause, cure = _sentence(plain_prose(cause)), _sentence(plain_prose(cure))
    on_and_off = f", on and off ({bouts:,} times)" if bouts > 1 else ""
    if lasted is None:
        return f"Cause: {cause}\nCure: {cure}\nSince {start}{on_and_off}."
    return f"It lasted {span(lasted)} from {start}{on_and_off}.\nThe cause was: {cause}"


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?", "!")) else f"{text}."
