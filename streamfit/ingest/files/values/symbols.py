"""Which symbol each row belongs to."""

from collections.abc import Sequence

from streamfit.engine.tick import checked_symbol
from streamfit.errors import BadTick, StreamfitError
from streamfit.formula_escaping import from_text
from streamfit.ingest.files.columns.roles import plain
from streamfit.ingest.files.report import listed
from streamfit.phrases import quoted


def spelling(symbol: str) -> str:
    """A form of the symbol that ignores case and accents, to find those that look alike."""
    return plain(symbol).strip(" .")


class Naming:
    """Gives the rows of each file their symbols, from a column, the file's name or `--symbol`.

    `wanted` is `--symbol`. It picks one of several symbols, or renames a single one. If the files
    state none, it picks the file of that name, or else names them all.
    """

    def __init__(self, wanted: str | None, file_names: Sequence[str], max_length: int) -> None:
        self._wanted = wanted
        self._max_length = max_length
        self._alone = len(file_names) == 1
        self._picks_a_file = wanted in file_names
        self._nameless: str | None = None
        self._found: dict[str, None] = {}
        self.used: dict[str, None] = {}
        """The symbols that were given to rows."""

    def names(self, labels: Sequence[str], file_name: str) -> dict[str, str | None]:
        """Map each distinct label in a file to its symbol, or to None if it is not wanted."""
        stated = {label: from_text(label) for label in dict.fromkeys(labels)}
        found = dict.fromkeys(name for name in stated.values() if name)
        self._found |= found
        wanted = self._wanted
        if labels and not found and wanted is not None and not self._picks_a_file:
            self._nameless = file_name
        if self._nameless is not None and self._found:
            raise StreamfitError(
                f"some files state their symbols and {quoted(self._nameless)} states none, so "
                "--symbol may or may not mean it; leave that file out, or name it after its symbol"
            )
        names: dict[str, str | None]
        if not found:
            other = self._picks_a_file and file_name != wanted
            name = file_name if wanted is None else wanted
            names = dict.fromkeys(stated, None if other else self._checked(name))
        elif wanted is None:
            names = dict(stated)
        elif len(found) == 1 and self._alone:
            names = {label: name and self._checked(wanted) for label, name in stated.items()}
        else:
            names = {label: name if name == wanted else None for label, name in stated.items()}
        self.used |= dict.fromkeys(name for name in names.values() if name)
        return names

    def near_miss(self) -> str | None:
        """A symbol that was left out though it looks like the wanted one."""
        if self._wanted is None or self._wanted not in self._found:
            return None
        others = (name for name in self._found if name != self._wanted)
        return next((name for name in others if spelling(name) == spelling(self._wanted)), None)

    def refuse_if_not_found(self) -> None:
        if self._wanted is None or self.used or not self._found:
            return
        found = self._found
        shown = listed(found, 8) + (", ..." if len(found) > 8 else "")
        whose = "file's" if self._alone else "files'"
        raise StreamfitError(
            f"{quoted(self._wanted)} is none of the {whose} {len(found):,} symbols ({shown}); "
            "give --symbol one of them, or leave it out to read them all"
        )

    def _checked(self, name: str) -> str:
        try:
            return checked_symbol(name, self._max_length)
        except BadTick as error:
            reason = str(error) if name else "the symbol is empty"
            raise StreamfitError(f"{reason}; give another with --symbol") from None
