"""Rewording the file reader's messages for frames, which have arguments in place of flags."""

import re

_ARGUMENTS = re.compile(
    r"--(scale|timezone|calendar|periods-per-year|day-starts)(?: (?!and )([\w/+:-]+))?"
)
_CURES = {
    "--where": "keep one kind of row, or tell them apart in the Symbol column",
    "symbol=NAME": "name them in a Symbol column, or put the times in the dates",
    "split=none": "to leave them as they are, drop the column of splits",
    "to confirm that, give --columns": "to confirm that, drop the other column",
    "their --date-format": "to use those, convert them to dates first",
    "--columns": "head the columns to use Date, Symbol, Open, High, Low and Close",
    "--date-format": "convert the column to dates first",
    "--decimal": "convert the prices to numbers first",
}


def for_frames(message: str) -> str:
    message = re.sub(r" \(--date-format names another\)", "", message)
    cause, _, cure = message.rpartition("; ")
    for flag, instead in _CURES.items():
        if flag in cure:
            return f"{cause}; {instead}"
    return _ARGUMENTS.sub(_argument, message)


def _argument(flag: re.Match[str]) -> str:
    name, value = flag[1].replace("-", "_"), flag[2]
    if value is None:
        return name
    return f"{name}={value}" if value.isdigit() else f'{name}="{value}"'
