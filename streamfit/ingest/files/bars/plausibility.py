"""Refusals and warnings about a whole table, whose rows may each pass and still be misread."""

from streamfit.errors import StreamfitError
from streamfit.ingest.files.advice import Advice, prefixed
from streamfit.ingest.files.report import Tally

FEW = 5
"""Fewer rows than this prove no pattern."""
_MISREADINGS = ("range", "date", "number", "shape")
"""Faults that, if common, also put the rows that passed in doubt."""
_CURES = {
    "range": "The columns look mislabelled: correct the header, or number them, "
    "as in --columns open=2,high=3,low=4,close=5",
    "number": "Check --decimal and --columns",
    "missing": "Check the export, or choose other columns with --columns",
    "shape": "Check the quoting and --separator",
    "future": "Check --date-format and --columns",
    "symbol": "Choose the symbol's column with --columns symbol=NAME, or symbol=none",
}
_NAME_THEIR_COLUMN = (
    "name their column with --columns symbol=NAME or time=NAME, "
    "or give --columns time=none if they are revisions"
)
_WARNINGS = {
    "revised": "a day comes again with other prices in {}; the later row was kept",
    "minor": "a day comes again with far less volume in {}, as from a side market; "
    "the row with more was kept",
    "open": "the open lies outside the high and low in {}, and was brought into the range",
    "close": "the close lies outside the high and low in {}, and was brought into the range",
    "signed": "the close has a minus sign in {}, as marks a day with no trade, and was left out",
    "zero": "high and low are both zero in {}; the price scale takes that for a real price",
}


def refuse_if_mostly_wrong(tally: Tally) -> None:
    """Refuse if over half the rows are unusable, or over a quarter suggest misread columns."""
    groups = tally.skipped_by_kind()
    if 2 * len(tally.skipped) <= tally.rows:
        groups = [
            rows
            for rows in groups
            if rows[0].kind in _MISREADINGS and len(rows) >= FEW and 4 * len(rows) > tally.rows
        ]
    if groups:
        cure = _CURES.get(groups[0][0].kind)
        raise StreamfitError(
            f"{len(tally.skipped):,} of {tally.rows:,} rows are unusable, so the file is "
            f"refused; {tally.describe(groups[0])}" + (f". {cure}" if cure else "")
        )


def refuse_if_foreign_prices(tally: Tally, *, headed: bool) -> None:
    """Refuse if the open or close often lies outside the range, and so belongs to other bars."""
    for role in ("open", "close"):
        count = tally.oddities[role]
        if count >= FEW - 1 and 3 * count > tally.rows:
            # With no heading to vouch for them, it may be the high and low that are wrong.
            without = f", or do without it with --columns {role}=none" if headed else ""
            raise StreamfitError(
                f"the {role} lies outside the high and low in {tally.extent(role)}, "
                "as when columns are mislabelled or only some are adjusted; choose the right "
                f"ones with --columns{without}"
            )


def refuse_if_several_symbols(tally: Tally, cure: str | None = None) -> None:
    """Refuse if many days come again with prices that do not overlap the first ones."""
    count = tally.oddities["unrelated"]
    if count >= 2 and 5 * count > tally.rows:
        raise StreamfitError(
            Advice.of(
                f"a day comes again with unrelated prices in {tally.extent('unrelated')}, "
                "as if there were several symbols or times of day",
                cure or _NAME_THEIR_COLUMN,
                "name them in a Symbol column, or put the times in the dates",
            )
        )


def warnings_about(tally: Tally) -> list[str]:
    return [
        prefixed(
            text.format(tally.extent(kind)) + (", but " if kind in tally.hints else ""),
            tally.hints.get(kind, ""),
        )
        for kind, text in _WARNINGS.items()
        if tally.oddities[kind]
    ]
