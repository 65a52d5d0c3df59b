"""Messages with two cures, since files and frames share one reader.

A file is cured with a flag such as `--columns`. The library's `fit` has no such argument, so its
user is told how to change the frame.
"""

import re
from typing import Self

HEAD_THE_COLUMNS = "head the columns to use Date, Symbol, Open, High, Low and Close"
CONVERT_THE_DATES = "convert the column to dates first"
CONVERT_THE_PRICES = "convert the prices to numbers first"

_ARGUMENTS = re.compile(r"--(scale|timezone|calendar|periods-per-year|day-starts) ([\w/+:-]+)")
"""The flags that are also arguments of the library's `fit`, each with its value."""


class Advice(str):
    """A message about a file, which also holds the wording for a frame.

    It is a `str`, so that it can go wherever other messages do: into errors, warnings and the
    reasons for skipped rows. An f-string or `+` keeps only the file's wording, so use `prefixed`.
    """

    in_frames: str

    @classmethod
    def of(cls, cause: str, for_a_file: str, for_a_frame: str) -> Self:
        """The message "cause; cure", with each of the two cures."""
        advice = cls(f"{cause}; {for_a_file}")
        advice.in_frames = f"{cause}; {for_a_frame}"
        return advice

    def __str__(self) -> str:
        """The advice itself and no plain copy, so that `str(error)` keeps both wordings."""
        return self


def prefixed(words: str, message: str) -> str:
    """`words + message`, which stays an `Advice` if the message is one."""
    if not isinstance(message, Advice):
        return words + message
    advice = Advice(words + message)
    advice.in_frames = words + message.in_frames
    return advice


def for_frames(message: str) -> str:
    """A message with the cure for a frame, and with `--scale price` spelt `scale="price"`."""
    return message.in_frames if isinstance(message, Advice) else _ARGUMENTS.sub(_argument, message)


def _argument(flag: re.Match[str]) -> str:
    name, value = flag[1].replace("-", "_"), flag[2]
    return f"{name}={value}" if value.isdigit() else f'{name}="{value}"'
