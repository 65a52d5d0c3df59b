"""An alert's raising or clearing in words, alone or with many others in a digest."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from streamfit.engine.alerts.alert import Alert
from streamfit.engine.alerts.judge import Transition
from streamfit.engine.alerts.rule import Rule
from streamfit.engine.cures import explain
from streamfit.engine.result import Result
from streamfit.phrases import counted
from streamfit.pipeline.notices.letter import ROOM, Letter, listed, plain_name, span, utc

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
    "price": "price",
    "price_change": "day's move",
}

_UNKNOWN = "unknown"
_PRICE_DIGITS = 7
_FOOTER = "`streamfit status` lists every raised alert."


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

    @property
    def state(self) -> str:
        """Either "raised", "cleared", or "unknown" if a raised alert's figure went missing."""
        return "raised" if self.raised else _UNKNOWN if self.figure == _UNKNOWN else "cleared"


def notice(transition: Transition) -> Notice:
    symbol, name, at, rule, alert, result, forgotten, redefined = transition
    shown = plain_name(symbol)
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
    if result is not None and result.price is not None:
        text += _of_price(result, result.price)
    return Notice(shown, name, bool(alert and alert.raised), at, figure, f"{shown}: {text}")


def single(one: Notice) -> Letter:
    when = "Unknown since" if one.state == _UNKNOWN else f"{one.state.title()} at"
    body = f"{one.text}\n{when} {utc(one.at)}."
    return Letter(f"{one.symbol}: {one.rule} {one.state}", body, one.state != "cleared")


def digest(notices: Sequence[Notice], dropped: int = 0, room: int = ROOM) -> Letter:
    """Each alert by its newest state, with as many symbols as suit `room` characters.

    `dropped` older notices were lost to a full queue.
    """
    groups: dict[tuple[str, str], list[str]] = {}
    for one in {(each.symbol, each.rule): each for each in notices}.values():
        entry = one.symbol if one.figure in ("", _UNKNOWN) else f"{one.symbol} ({one.figure})"
        state = "clear again" if one.state == "cleared" else one.state
        groups.setdefault((one.rule, state), []).append(entry)
    lists = {
        f"{rule} is {state} for {counted(len(entries), 'symbol')}: ": entries
        for (rule, state), entries in sorted(groups.items(), key=lambda group: _order(group[0][1]))
    }
    title, ending = digest_title(notices), []
    if notices:
        first, last = utc(min(one.at for one in notices)), utc(max(one.at for one in notices))
        ending.append(f"At {first}." if first == last else f"From {first} to {last}.")
    if dropped:
        ending.append(f"The queue overflowed: up to {counted(dropped, 'older notice')} dropped.")
    ending.append(_FOOTER)
    room -= len("\n\n".join([title, *ending])) + sum(len(f"{s} and 10,000 more.\n") for s in lists)
    lines = [f"{start}{listed(entries, room // len(lists))}." for start, entries in lists.items()]
    bad_news = bool(dropped) or any(one.state != "cleared" for one in notices)
    return Letter(title, "\n".join(lines + ending), bad_news)


def digest_title(notices: Sequence[Notice]) -> str:
    states = Counter(one.state for one in notices)
    unknown = f", {states[_UNKNOWN]:,} unknown" if states[_UNKNOWN] else ""
    return f"{counted(states['raised'], 'alert')} raised, {states['cleared']:,} cleared{unknown}"


def _order(state: str) -> int:
    return ["raised", _UNKNOWN, "clear again"].index(state)


def _has_figure(rule: Rule, alert: Alert) -> bool:
    return rule.timeout is None and alert.value is not None


def _of_level(rule: Rule, alert: Alert, result: Result | None, redefined: bool) -> tuple[str, str]:
    name = _NAMES_WITH_NO_WINDOW.get(rule.field) or f"{rule.window}-day {_NAMES[rule.field]}"
    if rule.long_window is not None:
        name = f"ratio of the {name} to the {rule.long_window}-day one"
    if alert.value is None or alert.level is None or result is None:
        return _UNKNOWN, f"the {name} is unknown for now: bars or prices are missing."
    ranked = rule.field == "vol_rank" and rule.long_window is None
    percent = ranked or (rule.on_fraction and result.scale == "log")
    digits = _PRICE_DIGITS if rule.field == "price" else 3
    figure, level = _apart(alert.value, alert.level, percent, digits)
    side, other = ("above", "below") if rule.below is None else ("below", "above")
    text = f"the {name} is {figure} on {result.date}, "
    if not alert.raised:
        if redefined:
            return figure, f"the rule was changed, and {text}not {side} {level}."
        return figure, f"{text}no longer {side} {level}."
    text += f"{side} {level}."
    if rule.clear is not None:
        text += f" The alert clears at {_number(rule.clear, percent, digits + 3)} or {other}."
    if result.flaw:
        text += f" Check the data first: {explain(result)}."
    return figure, text


def _of_timeout(rule: Rule, alert: Alert) -> str:
    silent = rule.silent_for is not None
    if not alert.raised:
        return "ticks are arriving again." if silent else "its bars are changing again."
    waited = span(alert.value or 0)
    if silent:
        return f"no tick has come for {waited}. Check its feed."
    return f"its newest bar has not changed for at least {waited}. Its feed may be down or frozen."


def _of_price(result: Result, price: float) -> str:
    """A line with the price and the day's move."""
    change, move = result.price_change, ""
    if change == 0:
        move = ", unchanged on the day"
    elif change is not None:
        percent = result.scale == "log"
        size = _number(abs(change), percent, 3 if percent else _PRICE_DIGITS - 1)
        move = f", {'up' if change > 0 else 'down'} {size} on the day"
    return f"\nPrice on {result.date}: {_number(price, False, _PRICE_DIGITS)}{move}."


def _mended(rule: Rule) -> str:
    flaw = "flaw" if rule.flaw == "any" else f"flaw ({rule.flaw})"
    return f"the {flaw} was mended, or has left the window."


def _apart(value: float, level: float, percent: bool, fewest: int) -> tuple[str, str]:
    """With enough digits that a figure just past its level does not read the same."""
    shown = _number(level, percent, fewest + 3)
    figures = (_number(value, percent, digits) for digits in range(fewest, 11))
    return next((each for each in figures if each != shown), shown), shown


def _number(value: float, percent: bool, digits: int) -> str:
    """To this many significant digits, and with no exponent: a coin may cost 0.00001234."""
    rounded = Decimal(f"{value * 100 if percent else value:.{digits}g}")
    return f"{rounded:,f}{'%' if percent else ''}"
