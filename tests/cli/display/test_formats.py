import io
from datetime import date

from streamfit.cli.display import formats
from streamfit.engine.bar import Bar
from streamfit.engine.series.series import replay
from streamfit.engine.spec import Spec
from tests.support.bars import real


def test_the_table_names_a_flaw_on_each_row_and_its_cure_is_given_once():
    bars = [Bar(date.fromisoformat(t["date"]), t["high"], t["low"]) for t in real("IBM")[:30]]
    day = bars[-2].day
    bars[-2] = bars[-2]._replace(high=900)
    out = io.StringIO()
    write = formats.writer("table", out, ["IBM"])
    for results in replay("IBM", Spec((3, 5)), bars):
        for result in results:
            write(result)
    heading, *lines = out.getvalue().splitlines()
    assert [f"spike {day}" in line for line in lines[-5:]] == [False, True, True, True, True]
    (cure,) = formats.cures(results)
    assert cure.startswith("IBM: ") and f"`streamfit fix IBM {day} --delete`" in cure
    assert lines[-1].split()[heading.split().index("forecast")] == f"{result.forecast_21:.4f}"
