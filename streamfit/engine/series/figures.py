"""One window's figures, in the plain form that both a `Result` and a table's row are made from."""

from datetime import date
from math import isnan
from typing import Any, Final

from streamfit.engine.result import Result
from streamfit.engine.series.flaw_finder import Mark
from streamfit.engine.spec import Spec
from streamfit.model.forecast import BAND_HIGH, BAND_LOW, Forecast
from streamfit.model.window import Window

_BLANK: Final[dict[str, Any]] = dict.fromkeys(Result.model_fields)
_FIELDS: Final = set(_BLANK)
_date: Final = date.fromordinal
_new: Final[Any] = object.__new__

PriceFigures = tuple[float, float, float, float]
"""`price`, `price_change`, `expected_low` and `expected_high`."""


class Figures:
    """The fields of one window's newest result. For null, a float is NaN and a day is 0."""

    def __init__(
        self,
        window: Window,
        forecast: Forecast,
        annual: float,
        prices: PriceFigures,
        suspect: int,
        flaw: Mark | None,
    ) -> None:
        """`annual` annualises a day's deviation on the grid. Days are ordinals."""
        self.size = window.size
        self.n = window.n
        self.steps = window.settle()
        self.degenerate = not window.walk.pinned
        self.nu, self.sigma, self.nu_low, self.nu_high = window.walk_estimate
        self.path_nu, path_sigma = window.path_estimate
        # Where the two are equal, the path's rounding to the grid must not put it below.
        self.path_sigma = max(path_sigma, self.sigma)
        self.vols = window.volatilities()
        self.rank = window.vol_rank
        day, week, month = forecast.deviations()
        month *= annual
        self.forecasts = (day * annual, week * annual, month, BAND_LOW * month, BAND_HIGH * month)
        self.surprise = forecast.surprise()
        self.prices = prices
        self.suspect = suspect
        self.flaw = None if flaw is None else flaw.flaw
        self.flaw_day = 0 if flaw is None else flaw.day


class ResultMaker:
    """Makes one window's results. It fills them in by hand: `model_construct` is far slower."""

    def __init__(self, symbol: str | None, spec: Spec, size: int) -> None:
        self._fields = fields = _BLANK.copy()
        fields["schema"], fields["symbol"], fields["window"] = 1, symbol, size
        fields["scale"], fields["periods_per_year"] = spec.scale, spec.periods_per_year
        # Most updates leave these two groups of fields as they were.
        self._counts: tuple[int, int, bool, int, int, str] = (0, 0, False, 0, 0, "")
        self._drifts = (0.0, -1.0, 0.0, 0.0)

    def of(self, row: Figures, day: date) -> Result:
        fields = self._fields
        fields["date"] = day
        counts = (row.n, row.steps, row.degenerate, row.suspect, row.flaw_day, row.flaw or "")
        if counts != self._counts:
            self._counts = counts
            fields["n"], fields["ready"] = row.n, row.n == row.size
            fields["steps"], fields["degenerate"] = row.steps, row.degenerate
            fields["suspect"] = _date(row.suspect) if row.suspect else None
            fields["flaw"] = row.flaw
            fields["flaw_date"] = _date(row.flaw_day) if row.flaw_day else None
        drifts = (row.nu, row.sigma, row.nu_low, row.nu_high)
        if drifts != self._drifts:
            self._drifts = drifts
            fields["nu"], fields["sigma"], fields["nu_low"], fields["nu_high"] = drifts
        fields["path_nu"], fields["path_sigma"] = row.path_nu, row.path_sigma
        vols, forecasts, prices = row.vols, row.forecasts, row.prices
        fields["vol"] = _or_null(vols[0])
        fields["vol_parkinson"] = vols[1]
        fields["vol_close"] = _or_null(vols[2])
        fields["vol_garman_klass"] = _or_null(vols[3])
        fields["vol_rogers_satchell"] = _or_null(vols[4])
        fields["vol_yang_zhang"] = _or_null(vols[5])
        fields["vol_low"] = _or_null(vols[6])
        fields["vol_high"] = _or_null(vols[7])
        fields["forecast_1"] = _or_null(forecasts[0])
        fields["forecast_5"] = _or_null(forecasts[1])
        fields["forecast_21"] = _or_null(forecasts[2])
        fields["forecast_low"] = _or_null(forecasts[3])
        fields["forecast_high"] = _or_null(forecasts[4])
        fields["surprise"] = _or_null(row.surprise)
        fields["vol_rank"] = _or_null(row.rank)
        fields["price"], fields["price_change"] = prices[0], prices[1]
        fields["expected_low"] = _or_null(prices[2])
        fields["expected_high"] = _or_null(prices[3])
        result: Result = _new(Result)
        object.__setattr__(result, "__dict__", fields.copy())
        object.__setattr__(result, "__pydantic_fields_set__", _FIELDS)
        object.__setattr__(result, "__pydantic_extra__", None)
        object.__setattr__(result, "__pydantic_private__", None)
        return result


def _or_null(figure: float) -> float | None:
    return None if isnan(figure) else figure
