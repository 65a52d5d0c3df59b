"""`Result`: the figures that are published for one symbol and window."""

import datetime
import warnings
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from streamfit.engine.tick import ScaleName

Flaw = Literal["spike", "gap", "double-split", "extra-days"]

with warnings.catch_warnings():
    # The published name `schema` is also that of a method that pydantic has deprecated.
    warnings.filterwarnings("ignore", 'Field name "schema"')

    class Result(BaseModel):
        """The estimates for the window that ends at a symbol's newest day.

        Read a field as `result.nu` or `result["nu"]`; `model_dump()` gives them all.
        """

        model_config = ConfigDict(frozen=True)

        schema: int = 1  # type: ignore[assignment]
        symbol: str | None
        date: datetime.date
        window: int
        scale: ScaleName
        periods_per_year: int | float
        n: int
        ready: bool
        nu: float
        sigma: float
        degenerate: bool
        nu_low: float
        nu_high: float
        steps: int
        path_nu: float
        path_sigma: float
        vol: float | None
        vol_parkinson: float
        vol_close: float | None
        vol_garman_klass: float | None
        vol_rogers_satchell: float | None
        vol_yang_zhang: float | None
        suspect: datetime.date | None
        flaw: Flaw | None = None
        flaw_date: datetime.date | None = None
        forecast_1: float | None = None
        forecast_5: float | None = None
        forecast_21: float | None = None
        forecast_low: float | None = None
        forecast_high: float | None = None
        surprise: float | None = None
        vol_rank: float | None = None
        vol_low: float | None = None
        vol_high: float | None = None

        def __getitem__(self, field: str) -> Any:
            return self.__dict__[field]

        def __setstate__(self, state: dict[Any, Any]) -> None:
            """Unpickle. Fields that were added since the pickle was made are None."""
            held = state["__dict__"]
            fields = {name: held.get(name) for name in Result.model_fields}
            super().__setstate__({**state, "__dict__": fields})
