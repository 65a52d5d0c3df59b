from datetime import date
from typing import get_args

import pytest

from streamfit import RollingFit
from streamfit.engine.cures import CURES, explain
from streamfit.engine.result import Flaw
from tests.support.bars import BASE


def result(symbol, flaw):
    fit = RollingFit(3, symbol=symbol)
    clean = [fit.update(**tick) for tick in BASE][-1]
    return clean.model_copy(update={"flaw": flaw, "flaw_date": flaw and date(2025, 3, 6)})


@pytest.mark.parametrize("flaw", get_args(Flaw))
def test_every_flaw_has_a_cure(flaw):
    assert "`" in explain(result("A", flaw))
    assert CURES[flaw]


def test_a_cure_can_be_pasted_into_a_shell():
    assert explain(result("A", None)) is None
    assert "`streamfit fix 'A B;{x}' 2025-03-06 --split 1`" in explain(
        result("A B;{x}", "double-split")
    )
