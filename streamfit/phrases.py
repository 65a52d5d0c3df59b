"""The small phrases that messages to people are built from."""

from difflib import get_close_matches


def quoted(value: object) -> str:
    """Show a user's value in a message: escaped, and short however long it was."""
    text = repr(value)
    return text if len(text) <= 48 else text[:47] + "…"


def counted(number: int, noun: str) -> str:
    """Such as "1 bar" or "1,200 bars"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(wrong: str, names: list[str]) -> str:
    """The end of an error message that offers the nearest name, if one is near."""
    by_lower = {name.lower(): name for name in names}
    near = get_close_matches(wrong.lower(), by_lower, n=1, cutoff=0.7)
    return f"; did you mean {by_lower[near[0]]}?" if near else ""
