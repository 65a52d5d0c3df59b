import random
import re
import tomllib
from datetime import date, timedelta
from typing import get_args

import pytest

from streamfit import RollingFit
from streamfit.daemon.state_dir import open_for_writing
from streamfit.engine.cures import CURES, explain, explain_in_file, explain_suspect
from streamfit.engine.result import Flaw
from tests.support.bars import BASE, wandering
from tests.support.pipeline import Pipeline


def result(symbol, flaw):
    fit = RollingFit(3, symbol=symbol)
    clean = [fit.update(**tick) for tick in BASE][-1]
    return clean.model_copy(update={"flaw": flaw, "flaw_date": flaw and date(2025, 3, 6)})


@pytest.mark.parametrize("flaw", get_args(Flaw))
def test_every_flaw_has_a_cure(flaw):
    assert "`" in explain(result("A", flaw))
    assert "streamfit" in CURES[flaw]
    assert "streamfit" not in explain_in_file(flaw)


def test_a_cure_can_be_pasted_into_a_shell():
    assert explain(result("A", None)) is None
    assert "`streamfit fix 'A B;{x}' 2025-03-06 --split 1`" in explain(
        result("A B;{x}", "double-split")
    )


def test_a_suspect_day_has_a_cure_of_its_own():
    clean = result("A", None)
    assert explain_suspect(clean) is None
    suspect = clean.model_copy(update={"suspect": date(2025, 3, 5)})
    assert "`streamfit fix A 2025-03-05 --split RATIO`" in explain_suspect(suspect)


@pytest.mark.parametrize("flaw", ["spike", "gap"])
def test_a_real_move_or_closure_can_be_accepted(flaw):
    assert "`streamfit fix A 2025-03-06 --accept`" in explain(result("A", flaw))


def bars_on(weekdays):
    days = [date(2025, 3, 3) + timedelta(x) for x in range(28)]
    days = [day for day in days if day.weekday() in weekdays]
    ticks = wandering(random.Random(1), len(days))
    return [tick | {"date": str(day)} for tick, day in zip(ticks, days, strict=True)]


@pytest.mark.parametrize(
    ("general", "weekdays", "case"),
    [
        ("XNYS", range(7), "never closes"),
        ("XNYS", (0, 1, 2, 3, 4, 6), "short Sunday"),
        ("24/7", range(5), None),
    ],
)
def test_a_cure_in_the_settings_mends_its_symbol_and_no_other(tmp_path, general, weekdays, case):
    odd, usual = 'B[1]*/"X"', 'B1/"X"'
    sent = {odd: bars_on(weekdays), usual: bars_on(range(7 if general == "24/7" else 5))}

    def fitted(**settings):
        with open_for_writing(tmp_path / str(len(settings))) as database:
            run = Pipeline(database, calendar=general, windows=[20], **settings)
            for symbol, ticks in sent.items():
                run.send("any", [tick | {"symbol": symbol} for tick in ticks])
            return [run.summaries[symbol].longest for symbol in sent]

    flawed, sound = fitted()
    assert flawed.flaw == ("extra-days" if case else "gap")
    cure = explain(flawed)
    lines = re.findall(r"`(\[\[symbols]]|match = .*?)`", cure)
    if case:
        lines += re.findall("`(.*?)`", cure.partition(case)[2].partition(". ")[0])
    else:
        lines.append('calendar = "XNYS"')
    mended, other = fitted(**tomllib.loads("\n".join(lines)))
    assert (mended.flaw, other, other.flaw) == (None, sound, None)
