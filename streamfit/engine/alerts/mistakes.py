"""Finds alert rules that are valid, but unlikely to do what was meant."""

import json
import re
from collections.abc import Callable, Collection, Sequence
from fnmatch import filter as matching
from typing import NamedTuple

from streamfit.engine.alerts.rule import Rule
from streamfit.engine.spec import Spec
from streamfit.phrases import quoted
from streamfit.setting_types import has_wildcard, matches

_VOLATILITY_AS_PERCENT, _CHANGE_AS_PERCENT = 5, 1
"""From these levels on, a percentage is more likely meant than 500% a year or 100% in a day."""

_MOST_NAMED = 5
_SEPARATOR = re.compile(r"\s*[,;|]\s*")
_PUNCTUATION = re.compile(r"[^\w*?\[\]]|_")


class Mismatch(NamedTuple):
    """Why a rule misses symbols that it was meant for, and what to do."""

    cause: str
    cure: str


def level_warnings(rules: Sequence[Rule], spec_of: Callable[[str], Spec]) -> list[str]:
    """A warning for each level that seems to be written as a percentage."""
    return [
        f"alert rule {rule.name!r}: {rule.condition} means {rule.level:,.0%}; "
        f"for {rule.level:g}%, write {rule.level / 100:g}"
        for rule in rules
        if rule.on_fraction
        and rule.level is not None
        and abs(rule.level)
        >= (_CHANGE_AS_PERCENT if rule.field == "price_change" else _VOLATILITY_AS_PERCENT)
        and any(spec_of(pattern).scale == "log" for pattern in rule.patterns)
    ]


def unmatched(rules: Sequence[Rule], symbols: Collection[str]) -> dict[str, Mismatch]:
    """By name, the rules with a pattern that fits none of the symbols. O(patterns × symbols).

    If no symbol is known, it finds only several names that were written as one.
    """
    found = {}
    for rule in rules:
        idle = [
            pattern
            for pattern in rule.patterns
            if (not _fits_any(pattern, symbols) if symbols else _SEPARATOR.search(pattern))
        ]
        if idle:
            named = ", ".join(map(quoted, idle[:_MOST_NAMED]))
            more = f" and {len(idle) - _MOST_NAMED:,} more" if len(idle) > _MOST_NAMED else ""
            effect = ", so it is never raised" if len(idle) == len(rule.patterns) else ""
            cause = f"alert rule {rule.name!r} matches no symbol with {named}{more}{effect}"
            found[rule.name] = Mismatch(cause, _cure(idle[0], symbols))
    return found


def _fits_any(pattern: str, symbols: Collection[str]) -> bool:
    if not has_wildcard(pattern):
        return pattern in symbols
    return any(matches(pattern, symbol) for symbol in symbols)


def _cure(pattern: str, symbols: Collection[str]) -> str:
    if _SEPARATOR.search(pattern):
        names = [each for each in _SEPARATOR.split(pattern) if each]
        return f"write several as a list: symbols = {json.dumps(names, ensure_ascii=False)}"
    by_letters = {_letters(symbol): symbol for symbol in symbols}
    if near := matching(by_letters, _letters(pattern)):
        return f"spell it as the symbol {quoted(by_letters[near[0]])} is spelt"
    return "correct its symbols, or add a feed for them"


def _letters(name: str) -> str:
    """The name without case or punctuation, which is where vendors' spellings differ."""
    return _PUNCTUATION.sub("", name).lower()
