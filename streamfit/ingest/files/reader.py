"""Reading files and directories as one table of bars: the steps, in order."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from streamfit.engine.bar import Bar
from streamfit.errors import StreamfitError
from streamfit.ingest.files.bars import plausibility
from streamfit.ingest.files.bars.builder import BarBuilder
from streamfit.ingest.files.bars.symptoms import Symptoms, tenfold_jumps
from streamfit.ingest.files.columns.cells import NoMatch
from streamfit.ingest.files.formats.encoding import CODE_PAGES
from streamfit.ingest.files.options import ReadOptions, ReadSettings
from streamfit.ingest.files.parsed_file import ParsedFile
from streamfit.ingest.files.paths import list_files, namesakes, symbol_from_name
from streamfit.ingest.files.report import NoRows, Reading, Tally, first_of
from streamfit.ingest.files.values.symbols import Naming
from streamfit.phrases import quoted

_GATHERING = 0.3
"""Roughly the share of a file's time that passes before its first bar is made."""
_KEEP_APART = "keep each symbol's files in a directory named as in symbol=IBM"


def read_files(
    paths: Sequence[str],
    options: ReadOptions,
    settings: ReadSettings,
    progress: Callable[[float], None] = lambda share: None,
) -> Reading:
    """Read files and directories, or standard input for `-`, as one table in linear time.

    `progress` is told the share done. Raises `StreamfitError` if a file is ambiguous or mostly
    wrong.
    """
    files, left_out = list_files(paths)
    reader = _Reader(files, options, settings)
    with collector_paused():
        for number, path in enumerate(files):

            def advance(share: float, done: int = number) -> None:
                progress((done + share) / len(files))

            with _blaming([path]):
                reader.add(path, advance)
            advance(1)
        with _blaming(files if len(files) == 1 else paths):
            reading = reader.finish()
    if left_out:
        reading.warnings.append(f"{first_of(left_out)} went unread, having no known extension")
    return reading


class _Reader:
    """Gathers the bars of several files. Each file is checked alone, and then all together."""

    def __init__(self, files: list[str], options: ReadOptions, settings: ReadSettings) -> None:
        self._several = len(files) > 1
        self._options = options
        self._limit = settings.unpacked_bytes
        self._naming = Naming(
            options.symbol, list(map(symbol_from_name, files)), settings.symbol_length
        )
        declined = {role for role, name in options.columns.items() if name is None}
        self._builder = BarBuilder(settings, revisions=bool(declined & {"symbol", "time"}))
        self._reading = Reading()
        self._empty: dict[str, StreamfitError] = {}
        self._grouped: set[str | None] = set()
        self._guessed_symbol: str | None = None
        self._headed = True
        self._doubts: dict[str, None] = {}
        self._nameless: dict[str, str] = {}
        """By path, the symbol that was given to each file that states none."""

    def add(self, path: str, advance: Callable[[float], None]) -> None:
        """Read one file. `advance` is told the share of it that is done."""
        options = self._options
        try:
            file = ParsedFile(path, options, self._limit, lambda done: advance(_GATHERING * done))
        except (NoRows, NoMatch) as error:
            if not self._several or (options.strict and isinstance(error, NoRows)):
                raise
            self._empty[path] = error
            return
        names = self._naming.names(file.labels(), symbol_from_name(path))
        if names.keys() == {""} and (given := names[""]):
            self._nameless[path] = given
        self._headed &= bool(file.layout.header.names)
        unit = f"{path}, {file.unit}" if self._several else file.unit
        tally = Tally(locate=lambda line: f"{unit} {line}")
        blocks = len(file.layout.blocks)
        for number, rows in enumerate(file.blocks(names)):

            def pulse(row: int, done: int = number, size: int = len(rows.lines)) -> None:
                advance(_GATHERING + (1 - _GATHERING) * (done + row / size) / blocks)

            self._builder.add(rows, tally, pulse)
        if any(names.values()) or not file.labels():
            for row in file.uncut:
                tally.skip(*row[:3])
            tally.rows += len(file.uncut)
        tally.skipped.sort()
        self._judge(file, tally)
        self._remember(file, list(names.values()))
        self._reading.include(tally)
        self._reading.guesses[path] = file.guesses

    def finish(self) -> Reading:
        """Check all the files together, and return their bars with the warnings."""
        reading, symptoms = self._reading, Symptoms()
        self._naming.refuse_if_not_found()
        if not reading.rows:
            raise next(iter(self._empty.values()), NoRows())
        plausibility.refuse_if_mostly_wrong(reading)
        plausibility.refuse_if_foreign_prices(reading, headed=self._headed)
        plausibility.refuse_if_several_symbols(reading, self._cure_for_merged_files(reading))
        for symbol, history in self._builder.histories.items():
            bars, splits = history.finish()
            if symbol in self._grouped:
                _refuse_if_points_are_lost(bars)
            symptoms.look_at(symbol, bars, history)
            if bars:
                reading.bars[symbol] = bars
            if splits:
                reading.splits[symbol] = splits
            if history.mends:
                reading.mends[symbol] = [history.mends[day] for day in sorted(history.mends)]
        if not (reading.bars or reading.splits or reading.mends):
            raise StreamfitError(
                "every usable row lies outside the trading days and hours; "
                "check --calendar and --timezone"
            )
        reading.warnings = plausibility.warnings_about(reading) + symptoms.warnings()
        reading.warnings += self._other_warnings()
        return reading

    def _judge(self, file: ParsedFile, tally: Tally) -> None:
        """Refuse a file that is mostly wrong or, with `--strict`, has any unusable row."""
        # Among several files, a few rows are judged with all the others.
        if not self._several or tally.rows >= plausibility.FEW:
            plausibility.refuse_if_mostly_wrong(tally)
        plausibility.refuse_if_foreign_prices(tally, headed=bool(file.layout.header.names))
        plausibility.refuse_if_several_symbols(tally, self._cure_for_merged_files(tally))
        if self._options.strict and tally.skipped:
            raise StreamfitError(
                f"{tally.describe(tally.skipped[:1])}. Unusable rows ({len(tally.skipped):,} of "
                f"{tally.rows:,}) are fatal with --strict; "
                "correct them, or leave it out to skip them"
            )

    def _cure_for_merged_files(self, tally: Tally) -> str | None:
        """What to advise if days clash because files that state no symbol were given the same."""
        firsts: dict[str, str] = {}
        for path, symbol in self._nameless.items() if tally.oddities["unrelated"] else ():
            first = firsts.setdefault(symbol, path)
            if first != path and tally.firsts["unrelated"].startswith(f"{path}, "):
                cure = _KEEP_APART
                if self._options.symbol is not None:
                    name = quoted(symbol_from_name(path))
                    cure = f"leave out --symbol, or give it one file's name, such as {name}"
                return f"{first} is read as {quoted(symbol)} too, so {cure}"
        return None

    def _remember(self, file: ParsedFile, symbols: list[str | None]) -> None:
        """Keep what is needed of a file to judge its symbols once all their bars are known."""
        self._doubts |= dict.fromkeys(file.layout.doubts)
        if file.grouped:
            self._grouped.update(symbols)
        encoding, options = file.guesses.get("encoding"), self._options
        guessed = encoding in CODE_PAGES and not options.encoding and options.symbol is None
        foreign = next((name for name in symbols if name and not name.isascii()), None)
        if guessed and foreign and "symbol" in file.layout.places and not self._guessed_symbol:
            self._guessed_symbol = f"symbol {quoted(foreign)} was read as {encoding}"

    def _other_warnings(self) -> Iterator[str]:
        yield from self._doubts
        if self._guessed_symbol:
            yield (
                f"{self._guessed_symbol}, which is a guess; "
                "if it looks wrong, name the encoding with --encoding"
            )
        if self._options.symbol is None and (pair := namesakes([*self._nameless])):
            yield (
                f"{pair[0]} and {pair[1]} were read as one symbol, since they have the same name; "
                f"if they are two, {_KEEP_APART}"
            )
        if alike := self._naming.near_miss():
            yield (
                f"the rows of {quoted(alike)} were left out, though it looks like the symbol "
                "that was asked for; if they are one, spell them the same"
            )
        read = self._reading.bars.keys() | self._reading.splits.keys() | self._reading.mends.keys()
        if lost := [quoted(name) for name in self._naming.used if name not in read]:
            yield f"there are no usable rows for {first_of(lost)}"
        if empty := [path for path, error in self._empty.items() if isinstance(error, NoRows)]:
            yield f"there are no rows of data in {first_of(empty)}"


def _refuse_if_points_are_lost(bars: list[Bar]) -> None:
    jumps = tenfold_jumps(bars)
    if 20 * len(jumps) > len(bars):
        raise StreamfitError(
            f"the prices jump by a power of ten and back ({len(jumps):,} jumps, the first on "
            f"{jumps[0].day}): a spreadsheet has taken their decimal points for thousands marks; "
            "export the file again, and do not save it from a spreadsheet"
        )


@contextmanager
def _blaming(paths: Sequence[str]) -> Iterator[None]:
    """Start an error with the paths that it is about."""
    where = first_of(["standard input" if path == "-" else path for path in paths])
    try:
        yield
    except StreamfitError as error:
        raise StreamfitError(f"{where}: {str(error).removeprefix(f'{where}, ')}") from None
    except MemoryError:
        raise StreamfitError(
            f"{where}: there is not enough memory to read it; divide it into smaller files"
        ) from None


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector: it would search millions of bars again and again, in vain."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()
