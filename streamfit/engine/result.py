"""`Result`: the figures that are published for one symbol and window."""

import datetime
import warnings
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict

from streamfit.engine.descriptions import Unit, described
from streamfit.engine.tick import ScaleName

Flaw = Literal["spike", "gap", "double-split", "extra-days"]

_DAILY: Unit = "daily return"
_YEARLY: Unit = "annualised return"

with warnings.catch_warnings():
    # The published name `schema` is also that of a method that pydantic has deprecated.
    warnings.filterwarnings("ignore", 'Field name "schema"')

    class Result(BaseModel):
        """The estimates for the window that ends at a symbol's newest day. A return is a
        fraction, such as 0.02 for 2%, or on the price scale a difference of prices. A figure is
        null while there are too few bars for it.

        Read a field as `result.nu` or `result["nu"]`; `model_dump()` gives them all.
        """

        model_config = ConfigDict(frozen=True)

        schema: Annotated[int, described("The version of this format")] = 1  # type: ignore[assignment]
        symbol: Annotated[str | None, described("The symbol")]
        date: Annotated[datetime.date, described("The newest bar's day", "date")]
        window: Annotated[int, described("The size of the window when it is full", "moves")]
        scale: Annotated[ScaleName, described("Whether logs or prices were fitted")]
        periods_per_year: Annotated[
            int | float, described("What annualises a figure", "bars a year")
        ]
        n: Annotated[int, described("The size of the window now", "moves")]
        ready: Annotated[bool, described("Whether the window is full")]
        nu: Annotated[
            float,
            described(
                "The paper's drift ν: the mean of only those moves that the ranges pin. "
                "The trend is path_nu, which can have the other sign.",
                _DAILY,
            ),
        ]
        sigma: Annotated[
            float, described("The paper's deviation σ: the least that the ranges allow", _DAILY)
        ]
        degenerate: Annotated[
            bool, described("Whether one move fits every day, so that sigma is 0")
        ]
        nu_low: Annotated[float, described("The least drift that fits as well as nu", _DAILY)]
        nu_high: Annotated[float, described("The greatest drift that fits as well as nu", _DAILY)]
        steps: Annotated[
            int, described("The potentials that the walk crossed at the last change", "count")
        ]
        path_nu: Annotated[
            float, described("The trend: the drift of the calmest path through the bars", _DAILY)
        ]
        path_sigma: Annotated[
            float, described("The deviation of the calmest path: a floor for volatility", _DAILY)
        ]
        vol: Annotated[
            float | None,
            described("Volatility from highs and lows, overnight moves included", _YEARLY),
        ]
        vol_parkinson: Annotated[
            float, described("Parkinson's volatility, of the trading day alone", _YEARLY)
        ]
        vol_close: Annotated[
            float | None, described("Close-to-close volatility. It needs closes.", _YEARLY)
        ]
        vol_garman_klass: Annotated[
            float | None,
            described(
                "Garman-Klass volatility, of the trading day alone. It needs opens and closes.",
                _YEARLY,
            ),
        ]
        vol_rogers_satchell: Annotated[
            float | None,
            described(
                "Rogers-Satchell volatility, of the trading day alone. It needs opens and closes.",
                _YEARLY,
            ),
        ]
        vol_yang_zhang: Annotated[
            float | None,
            described(
                "Yang-Zhang volatility, overnight moves included. It needs opens and closes.",
                _YEARLY,
            ),
        ]
        suspect: Annotated[
            datetime.date | None,
            described("The day of the window's newest jump that looks like a split", "date"),
        ]
        flaw: Annotated[Flaw | None, described("The newest reason to distrust the window")] = None
        flaw_date: Annotated[datetime.date | None, described("The day of the flaw", "date")] = None
        forecast_1: Annotated[
            float | None, described("The volatility expected over the next day", _YEARLY)
        ] = None
        forecast_5: Annotated[
            float | None, described("The volatility expected over the next 5 days", _YEARLY)
        ] = None
        forecast_21: Annotated[
            float | None, described("The volatility expected over the next 21 days", _YEARLY)
        ] = None
        forecast_low: Annotated[
            float | None,
            described("The low end of a 90% band for the next 21 days' volatility", _YEARLY),
        ] = None
        forecast_high: Annotated[
            float | None,
            described("The high end of a 90% band for the next 21 days' volatility", _YEARLY),
        ] = None
        surprise: Annotated[
            float | None,
            described(
                "How far the day has reached, over what was forecast for it. "
                "1.3 is typical, and 4 is rare.",
                "ratio",
            ),
        ] = None
        vol_rank: Annotated[
            float | None,
            described("The share of the previous 252 days on which vol was lower", "share"),
        ] = None
        vol_low: Annotated[
            float | None, described("The low end of a 90% band for what vol estimates", _YEARLY)
        ] = None
        vol_high: Annotated[
            float | None, described("The high end of a 90% band for what vol estimates", _YEARLY)
        ] = None
        price: Annotated[
            float | None, described("The newest bar's close or, with none, its mid-range", "price")
        ] = None
        price_change: Annotated[
            float | None, described("The change in price since the bar before", "return")
        ] = None
        expected_low: Annotated[
            float | None,
            described(
                "The low end of the day's expected range, which holds nine days in ten", "price"
            ),
        ] = None
        expected_high: Annotated[
            float | None,
            described(
                "The high end of the day's expected range, which holds nine days in ten", "price"
            ),
        ] = None

        def __getitem__(self, field: str) -> Any:
            return self.__dict__[field]

        def __setstate__(self, state: dict[Any, Any]) -> None:
            """Unpickle. Fields that were added since the pickle was made are None."""
            held = state["__dict__"]
            fields = {name: held.get(name) for name in Result.model_fields}
            super().__setstate__({**state, "__dict__": fields})
