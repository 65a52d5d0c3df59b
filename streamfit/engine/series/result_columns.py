"""A symbol's results day by day as columns, with no object kept for a row."""

from __future__ import annotations

from array import array
from collections.abc import Collection, Iterable
from datetime import date
from math import nan
from struct import Struct
from typing import Any, Final

from streamfit.engine.bar import Bar
from streamfit.engine.result import Flaw
from streamfit.engine.series.figures import Figures
from streamfit.engine.series.ledger import MemoryLedger
from streamfit.engine.series.series import Series
from streamfit.engine.spec import Spec

Columns = dict[str, "array[Any]"]
"""An array for each field of `Result` that varies from day to day, by the field's name.

A null float is NaN. A date is its ordinal, or 0. `flaw` is an index into `FLAWS`. A row with no
result has an `n` of 0.
"""

FLAWS: Final[tuple[Flaw | None, ...]] = (None, "spike", "gap", "double-split", "extra-days")

_FLOATS: Final = (
    *("nu", "sigma", "nu_low", "nu_high", "path_nu", "path_sigma", "vol", "vol_parkinson"),
    *("vol_close", "vol_garman_klass", "vol_rogers_satchell", "vol_yang_zhang", "vol_low"),
    *("vol_high", "forecast_1", "forecast_5", "forecast_21", "forecast_low", "forecast_high"),
    *("surprise", "vol_rank", "price", "price_change", "expected_low", "expected_high"),
)
_WHOLE: Final = ("date", "n", "steps", "suspect", "flaw_date")
_SMALL: Final = ("ready", "degenerate", "flaw")
_WORDS: Final = len(_FLOATS) + len(_WHOLE) + 1
_pack: Final = Struct(f"={len(_FLOATS)}d{len(_WHOLE)}q{len(_SMALL)}b5x").pack
_NO_RESULT: Final = _pack(*[nan] * len(_FLOATS), *[0] * (len(_WHOLE) + len(_SMALL)))


class Recorder:
    """Gathers the results of one series, a row at a time."""

    def __init__(self) -> None:
        self._packed: list[bytearray] = []

    def add(self, series: Series) -> None:
        """Append the newest result of each window."""
        if not self._packed:
            self._packed = [bytearray() for _ in series.spec.windows]
        tail = series.tail()
        rows = tail.rows()
        for index, packed in enumerate(self._packed):
            packed.extend(_packed(rows[index], tail.day) if rows else _NO_RESULT)

    def columns(self) -> list[Columns]:
        """The columns of each window, or an empty list if no row was added."""
        return [_unpacked(packed) for packed in self._packed]


def columns(spec: Spec, bars: Iterable[Bar], accepted: Collection[date] = ()) -> list[Columns]:
    """Each window's results after each of a symbol's bars, given oldest first and one a day."""
    series, recorder = Series(None, spec, MemoryLedger(), accepted=accepted), Recorder()
    for bar in bars:
        series.put(bar)
        recorder.add(series)
    return recorder.columns() or [_unpacked(bytearray()) for _ in spec.windows]


def _packed(row: Figures, day: int) -> bytes:
    vols, forecasts, prices = row.vols, row.forecasts, row.prices
    # fmt: off
    return _pack(
        row.nu, row.sigma, row.nu_low, row.nu_high, row.path_nu, row.path_sigma,
        vols[0], vols[1], vols[2], vols[3], vols[4], vols[5], vols[6], vols[7],
        forecasts[0], forecasts[1], forecasts[2], forecasts[3], forecasts[4],
        row.surprise, row.rank, prices[0], prices[1], prices[2], prices[3],
        day, row.n, row.steps, row.suspect, row.flaw_day,
        row.n == row.size, row.degenerate, FLAWS.index(row.flaw),
    )
    # fmt: on


def _unpacked(packed: bytearray) -> Columns:
    floats, whole, small = array("d", packed), array("q", packed), array("b", packed)
    found: Columns = {name: floats[at::_WORDS] for at, name in enumerate(_FLOATS)}
    for at, name in enumerate(_WHOLE, len(_FLOATS)):
        found[name] = whole[at::_WORDS]
    for at, name in enumerate(_SMALL, 8 * (_WORDS - 1)):
        found[name] = small[at :: 8 * _WORDS]
    return found
