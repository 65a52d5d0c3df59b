"""What is published for one symbol and window."""

import datetime
import warnings
from typing import Any

from pydantic import BaseModel, ConfigDict

from streamfit.engine.tick import ScaleName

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

        def __getitem__(self, field: str) -> Any:
            return self.__dict__[field]


_FIELDS = set(Result.model_fields)
_set = object.__setattr__


def unchecked(fields: dict[str, Any]) -> Result:
    """A result from the engine's own figures, all of them and in order.

    Both validation and `model_construct` would cost more than the walk does.
    """
    result = object.__new__(Result)
    _set(result, "__dict__", fields)
    _set(result, "__pydantic_fields_set__", _FIELDS)
    _set(result, "__pydantic_extra__", None)
    _set(result, "__pydantic_private__", None)
    return result
