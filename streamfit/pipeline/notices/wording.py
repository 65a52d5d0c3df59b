"""An alert's raising or clearing in words, alone or with many others in a digest."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.alerts.judge import Transition
from streamfit.engine.alerts.rule import Rule
from streamfit.engine.cures import explain
from streamfit.engine.result import Result
from streamfit.phrases import counted

_NAMES = {
    "nu": "drift ν",
    "sigma": "deviation σ",
    "path_nu": "trend",
    "path_sigma": "path's deviation",
    "vol": "volatility",
    "vol_parkinson": "Parkinson volatility",
    "vol_close": "close-to-close volatility",
    "vol_garman_klass": "Garman-Klass volatility",
    "vol_rogers_satchell": "Rogers-Satchell volatility",
    "vol_yang_zhang": "Yang-Zhang volatility",
    "vol_low": "volatility's lower bound",
    "vol_high": "volatility's upper bound",
    "vol_rank": "volatility's rank in the past year",
}
_NAMES_WITH_NO_WINDOW = {
    "forecast_1": "volatility forecast for the next day",
    "forecast_5": "volatility forecast for the next 5 days",
    "forecast_21": "volatility forecast for the next 21 days",
    "forecast_low": "lower bound of the 21-day volatility forecast",
    "forecast_high": "upper bound of the 21-day volatility forecast",
    "surprise": "surprise (the day's move over its forecast)",
}

_MARKUP = re.compile(r"[^\w .,:/=^$&!+()'-]|(?<![^\W_])_|_(?![^\W_])|:(?=//)")
"""What a chat or a mail could take for a mention, a link, a tag or emphasis."""

_DIGEST_LENGTH = 1500
"""Characters for the lists of symbols. Discord takes 2,000 in all."""


class Notice(NamedTuple):
    """An alert's raising or clearing, in words that are free of markup.

    It is stored as a list of these six fields, which a cluster's older nodes read too.
    """

    symbol: str
    rule: str
    raised: bool
    at: float
    figure: str
    """What stands beside the symbol in a digest, if anything."""
    text: str


class Letter(NamedTuple):
    """One message to a receiver."""

    title: str
    body: str
    raised: bool


def notice(transition: Transition) -> Notice:
    symbol, name, at, rule, alert, result, forgotten, redefined = transition
    shown = _MARKUP.sub(lambda mark: "%" + mark[0].encode().hex("%").upper(), symbol)
    if result is not None and result.flaw and shown != symbol:
        # A command with the altered name would create another symbol.
        result = result.model_copy(update={"symbol": None})
    figure = ""
    if rule is None or alert is None:
        text = "the symbol was forgotten." if forgotten else "the rule no longer watches it."
    elif redefined and not alert.raised and not _has_figure(rule, alert):
        text = f'the rule was changed to "{rule.condition}", which does not hold.'
    elif rule.flaw is not None:
        figure = f"{result.flaw} {result.flaw_date}" if result and alert.raised else ""
        text = f"{explain(result)}." if result and alert.raised else _mended(rule)
    elif rule.timeout is not None:
        text = _of_timeout(rule, alert)
    else:
        figure, text = _of_level(rule, alert, result, redefined)
    return Notice(shown, name, bool(alert and alert.raised), at, figure, f"{shown}: {text}")


def single(one: Notice) -> Letter:
    title = f"{one.symbol}: {one.rule} {_state(one.raised)}"
    return Letter(
        title, f"{one.text}\n{_state(one.raised).title()} at {_time(one.at)}.", one.raised
    )


def digest(notices: Sequence[Notice], dropped: int = 0) -> Letter:
    """Each alert by its newest state. `dropped` older notices were lost to a full queue."""
    groups: dict[tuple[str, bool], list[str]] = {}
    for one in {(each.symbol, each.rule): each for each in notices}.values():
        entry = f"{one.symbol} ({one.figure})" if one.figure else one.symbol
        groups.setdefault((one.rule, one.raised), []).append(entry)
    raised = sum(one.raised for one in notices)
    lines = [
        f"{rule} is {'raised' if up else 'clear again'} for {counted(len(entries), 'symbol')}: "
        f"{_listed(entries, _DIGEST_LENGTH // len(groups))}."
        for (rule, up), entries in sorted(groups.items(), key=lambda group: not group[0][1])
    ]
    if notices:
        first, last = _time(min(one.at for one in notices)), _time(max(one.at for one in notices))
        lines.append(f"At {first}." if first == last else f"From {first} to {last}.")
    if dropped:
        lines.append(f"The queue overflowed: up to {counted(dropped, 'older notice')} dropped.")
    lines.append("`streamfit status` lists every raised alert.")
    title = f"{counted(raised, 'alert')} raised, {len(notices) - raised:,} cleared"
    return Letter(title, "\n".join(lines), bool(raised or dropped))


def trial(rules: Sequence[str]) -> Letter:
    """For a receiver that is told of these rules."""
    told = f"Alerts will come here for: {', '.join(rules)}." if rules else "No alert rule is set."
    return Letter("streamfit: test notice", f"This receiver works. {told}", False)


def _has_figure(rule: Rule, alert: Alert) -> bool:
    return rule.timeout is None and alert.value is not None


def _of_level(rule: Rule, alert: Alert, result: Result | None, redefined: bool) -> tuple[str, str]:
    name = _NAMES_WITH_NO_WINDOW.get(rule.field) or f"{rule.window}-day {_NAMES[rule.field]}"
    if rule.long_window is not None:
        name = f"ratio of the {name} to the {rule.long_window}-day one"
    if alert.value is None or alert.level is None or result is None:
        return "", f"the {name} can no longer be worked out, for want of bars or prices."
    ranked = rule.field == "vol_rank" and rule.long_window is None
    percent = ranked or (rule.on_volatility and result.scale == "log")
    figure, level = _apart(alert.value, alert.level, percent)
    side, other = ("above", "below") if rule.below is None else ("below", "above")
    text = f"the {name} is {figure} on {result.date}, "
    if not alert.raised:
        if redefined:
            return figure, f"the rule was changed, and {text}not {side} {level}."
        return figure, f"{text}no longer {side} {level}."
    text += f"{side} {level}."
    if rule.clear is not None:
        text += f" The alert clears at {_number(rule.clear, percent, 6)} or {other}."
    if result.flaw:
        text += f" Check the data first: {explain(result)}."
    return figure, text


def _of_timeout(rule: Rule, alert: Alert) -> str:
    silent = rule.silent_for is not None
    if not alert.raised:
        return "ticks are arriving again." if silent else "its bars are changing again."
    span = _span(alert.value or 0)
    if silent:
        return f"no tick has come for {span}. Check its feed."
    return f"no tick has changed a bar for at least {span}. Its feed may be down or frozen."


def _mended(rule: Rule) -> str:
    flaw = "flaw" if rule.flaw == "any" else f"flaw ({rule.flaw})"
    return f"the {flaw} was mended, or has left the window."


def _apart(value: float, level: float, percent: bool) -> tuple[str, str]:
    """With enough digits that a figure just past its level does not read the same."""
    shown = _number(level, percent, 6)
    figures = (_number(value, percent, digits) for digits in range(3, 10))
    return next((each for each in figures if each != shown), shown), shown


def _number(value: float, percent: bool, digits: int) -> str:
    rounded = float(f"{value * 100 if percent else value:.{digits}g}")
    return f"{rounded:,.10g}{'%' if percent else ''}"


def _span(seconds: float) -> str:
    for unit, length in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * length:
            return counted(round(seconds / length), unit)
    return counted(max(round(seconds), 1), "second")


def _listed(entries: Sequence[str], room: int) -> str:
    shown = 0
    while shown < len(entries) and (not shown or len(entries[shown]) <= room):
        room -= len(entries[shown]) + 2
        shown += 1
    rest = len(entries) - shown
    return ", ".join(entries[:shown]) + (f" and {rest:,} more" if rest else "")


def _state(raised: bool) -> str:
    return "raised" if raised else "cleared"


def _time(at: float) -> str:
    return f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S} UTC"
