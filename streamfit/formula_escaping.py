"""Escaping a CSV file's text cells, so that a spreadsheet does not run them as formulas."""

_NEEDS_A_MARK = ("=", "+", "-", "@", "＝", "＋", "－", "＠", "'")


def as_text(cell: str) -> str:
    """Mark text that a spreadsheet would run as a formula. For text only, not for numbers.

    Padded text is marked too: white space can hide a formula, and readers trim it.
    """
    return "'" + cell if cell.startswith(_NEEDS_A_MARK) or cell != cell.strip() else cell


def from_text(cell: str) -> str:
    """Undo `as_text`, and the `="0700"` with which vendors protect leading zeros."""
    if cell.lstrip().startswith("'"):
        return cell.lstrip()[1:]
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
