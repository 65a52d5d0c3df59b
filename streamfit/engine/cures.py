"""A result's flaw in plain words, with its cure."""

import shlex

from streamfit.engine.result import Flaw, Result

CURES: dict[Flaw, str] = {
    "spike": "A bar or a jump is far beyond the symbol's recent ones. Unless the move was real, "
    "correct or delete the day, or declare its split, with streamfit fix.",
    "gap": "Days are missing before this one, so their whole move counts as one day's. "
    "Send the missing bars with streamfit publish.",
    "double-split": "A declared split opens a jump of its own size, so the earlier bars were "
    "adjusted already. Withdraw it with streamfit fix --split 1.",
    "extra-days": "There are more than five bars a week, but a year counts as 252 days, so "
    'volatility reads low. If the market never closes, set calendar to "24/7" and leave '
    "periods_per_year unset. If not, set its calendar, or timezone and day_starts for FX; then "
    "forget the symbol with streamfit fix --forget and publish its history again.",
}

_EXPLANATIONS: dict[Flaw, str] = {
    "spike": "the move on {day} is far beyond recent ones. If a price is wrong: "
    "`{fix} --high H --low L` or `{fix} --delete`. If it is a split: `{fix} --split RATIO`. "
    "A real move needs nothing",
    "gap": "days are missing before {day}, so their whole move counts as one day's. "
    "Send them: `streamfit publish FILE`",
    "double-split": "the split on {day} opens a jump of its own size, so the earlier bars were "
    "adjusted already. Withdraw it: `{fix} --split 1`",
    "extra-days": "there are more than five bars a week, but a year counts as 252 days, so "
    "volatility reads low. If the market never closes: `--calendar 24/7`, with periods_per_year "
    "unset. If not, set its days (`--calendar XNYS`; for FX `--timezone America/New_York "
    "--day-starts 17:00`), then `streamfit fix {symbol} --forget` and publish its history again",
}


def explain(result: Result) -> str | None:
    """What is wrong and how to mend it, to follow "SYMBOL: ". None if there is no flaw."""
    if result.flaw is None:
        return None
    symbol = shlex.quote(result.symbol or "SYMBOL")
    fix = f"streamfit fix {symbol} {result.flaw_date}"
    return _EXPLANATIONS[result.flaw].format(day=result.flaw_date, fix=fix, symbol=symbol)
