"""Each flaw in plain words, with its cure. Commands stand between backticks."""

import glob
import json
import shlex
from typing import NamedTuple

from streamfit.engine.result import Flaw, Result


class _Words(NamedTuple):
    """Templates for one kind of flaw: what was found, and the cure for each home of the bars."""

    finding: str
    in_store: str
    in_file: str


_WORDS: dict[Flaw, _Words] = {
    "spike": _Words(
        "the move on {day} is far beyond recent ones",
        "If a price is wrong: `{fix} --high H --low L` or `{fix} --delete`. "
        "If it is a split: `{fix} --split RATIO`. If the move was real: `{fix} --accept`",
        "If a price is wrong, correct or delete its row. If it is a split, put its ratio in a "
        "column headed split (4 for 4-for-1). A real move needs nothing",
    ),
    "gap": _Words(
        "days are missing before {day}, so their whole move counts as one day's",
        "Send them: `streamfit publish FILE`. If the market was closed: `{fix} --accept` or, if "
        "its calendar is wrong, set its own `calendar` {table}",
        "Add their rows, or name a further file that has them. If the calendar is wrong for a "
        "symbol, set its own in a [[symbols]] table of the settings file",
    ),
    "double-split": _Words(
        "the split on {day} opens a jump of its own size, so the earlier bars were "
        "adjusted already",
        "Withdraw it: `{fix} --split 1`",
        "Empty its cell, or give --columns split=none",
    ),
    "extra-days": _Words(
        "there are more than five bars a week, but a year counts as 252 days, so "
        "volatility reads low",
        'Set its days {table}. If the market never closes: `calendar = "24/7"` and '
        "`periods_per_year = 365`. If daily bars have a short Sunday: `periods_per_year = 312`. "
        'Otherwise set its exchange\'s `calendar` or, for FX, `timezone = "America/New_York"` and '
        '`day_starts = "17:00"`; then `streamfit fix {symbol} --forget` and publish its history',
        "For a market that never closes, give --calendar 24/7. For daily bars with a short Sunday, "
        "as FX has, give --periods-per-year 312. For bars within the day, give the exchange's "
        "--calendar or, for FX, --timezone America/New_York --day-starts 17:00. If only some "
        "symbols need that, set it in a [[symbols]] table of the settings file",
    ),
}
_SUSPECT = (
    "the jump on {day} looks like a split or a change of unit. "
    "If it was a split: `{fix} --split RATIO`. If the move was real: `{fix} --accept`"
)


def explain(result: Result) -> str | None:
    """A result's flaw and its cure, to follow "SYMBOL: ". None if there is no flaw."""
    if result.flaw is None:
        return None
    words = _WORDS[result.flaw]
    return _filled(f"{words.finding}. {words.in_store}", result.symbol, str(result.flaw_date))


def explain_suspect(result: Result) -> str | None:
    """A result's `suspect` day and its cure, worded as by `explain`. None if there is none."""
    return None if result.suspect is None else _filled(_SUSPECT, result.symbol, str(result.suspect))


def explain_in_file(flaw: Flaw) -> str:
    """A kind of flaw and how to mend it in a file of bars, to stand above a list of its days."""
    words = _WORDS[flaw]
    return f"{words.finding.format(day='these days')}. {words.in_file}"


def _filled(template: str, symbol: str | None, day: str) -> str:
    """Fill in a template. It names the symbol's own settings: general ones would change others."""
    symbol = symbol or "SYMBOL"
    argument, pattern = shlex.quote(symbol), json.dumps(glob.escape(symbol), ensure_ascii=False)
    table = f"in a `[[symbols]]` table with `match = {pattern}`"
    return template.format(
        day=day, symbol=argument, fix=f"streamfit fix {argument} {day}", table=table
    )


CURES: dict[Flaw, str] = {
    flaw: f"{words.finding.format(day='this day').capitalize()}. "
    f"{_filled(words.in_store, None, 'DATE')}."
    for flaw, words in _WORDS.items()
}
"""Each kind of flaw and its cure as whole sentences, for no symbol or day in particular."""
