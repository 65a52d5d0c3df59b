from datetime import date
from math import isnan

from streamfit import Result
from streamfit.engine.bar import Bar
from streamfit.engine.series.result_columns import FLAWS, columns
from streamfit.engine.series.series import replay
from streamfit.engine.spec import Spec
from tests.support.bars import real


def cell(name, value):
    if name in ("date", "suspect", "flaw_date"):
        return date.fromordinal(value) if value else None
    return FLAWS[value] if name == "flaw" else None if isnan(value) else value


def test_the_columns_hold_every_field_that_varies():
    spec = Spec((1, 20))
    bars = [
        Bar(date.fromisoformat(each.pop("date")), **each) for each in map(dict, real("AAPL")[:170])
    ]
    tables = columns(spec, bars)
    constant = {"schema", "symbol", "window", "scale", "periods_per_year"}
    assert set(tables[0]) == set(Result.model_fields) - constant
    assert (tables[1]["n"][0], len(tables[1]["n"])) == (0, len(bars))
    assert FLAWS.index("spike") in tables[1]["flaw"]
    for row, results in enumerate(replay("A", spec, bars)):
        for table, result in zip(tables, results, strict=False):
            found = {name: cell(name, column[row]) for name, column in table.items()}
            assert found == result.model_dump(exclude=constant)


def test_no_bars_give_empty_columns():
    assert [len(table["vol"]) for table in columns(Spec((2, 3)), [])] == [0, 0]
