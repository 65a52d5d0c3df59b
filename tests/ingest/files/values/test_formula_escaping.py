import csv
import io
from datetime import date

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamfit.engine.bar import Bar
from streamfit.formula_escaping import as_text, from_text


@pytest.mark.parametrize("cell", ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", "\r=1", " =1", "'x"])
def test_formulas_are_marked_as_text(cell):
    assert as_text(cell) == "'" + cell


@pytest.mark.parametrize("cell", ["BRK.B", "^GSPC", "ES=F", ""])
def test_other_text_is_left_alone(cell):
    assert as_text(cell) == cell


@pytest.mark.parametrize("cell", ["'0700", '="0700"', " 0700 "])
def test_protected_codes(cell):
    assert from_text(cell) == "0700"


@st.composite
def any_bar(draw):
    price = st.floats(1e-30, 1e30) | st.floats(-1e6, -1e-6) | st.sampled_from([1.234, 12.5, 0.0])
    low, open, close, high = sorted(draw(st.lists(price, min_size=4, max_size=4)))
    return Bar(
        draw(st.dates(max_value=date(2025, 1, 1))),
        high,
        low,
        draw(st.sampled_from([open, None])),
        draw(st.sampled_from([close, None])),
        draw(st.sampled_from([None, 4.0, 0.125])),
    )


any_symbol = (
    st.text(st.characters(codec="utf-8"), max_size=12)
    | st.text("'\"=,;|\t\r\n 1.#", max_size=12)
    | st.sampled_from(["NA", "null", "Ticker", "high", "20250303", "0700"])
).filter(str.strip)
any_series = st.lists(any_bar(), min_size=1, max_size=4, unique_by=lambda bar: bar.day).map(sorted)


@settings(suppress_health_check=list(HealthCheck), deadline=None)
@given(st.dictionaries(any_symbol, any_series, min_size=1, max_size=3))
def test_exported_bars_read_back_exactly(read, held):
    text = io.StringIO(newline="")
    writer = csv.writer(text)
    writer.writerow(["symbol", "date", "open", "high", "low", "close", "split"])
    for symbol, bars in held.items():
        for bar in bars:
            prices = (bar.open, bar.high, bar.low, bar.close, bar.split)
            writer.writerow([as_text(symbol), bar.day, *prices])
    assert read(text.getvalue(), scale="price").bars == held
