from datetime import date
from typing import get_args

import pytest

from streamfit import RollingFit
from streamfit.engine.cures import CURES, explain, explain_in_file, explain_suspect
from streamfit.engine.result import Flaw
from tests.support.bars import BASE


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
