import pytest

ONE = "date,high,low\n2025-03-03,101,99\n"
LONG = """ticker,date,high,low
ZZ,2025-03-03,101,99
AA,2025-03-03,51,49
ZZ,2025-03-04,103,100
"""
WIDE = {
    "price first": """Price,High,High,Low,Low
Ticker,ZZ,AA,ZZ,AA
Date,,,,
2025-03-03,101,51,99,49
2025-03-04,103,,100,""",
    "ticker first": """Ticker,ZZ,ZZ,AA,AA
Price,High,Low,High,Low
Date,,,,
2025-03-03,101,99,51,49
2025-03-04,103,100,,""",
    "merged and unlabelled": """,ZZ,,AA,
,High,Low,High,Low
2025-03-03,101,99,51,49
2025-03-04,103,100,,""",
    "flattened": """Date,High_ZZ,High_AA,Low_ZZ,Low_AA
2025-03-03,101,51,99,49
2025-03-04,103,,100,""",
}


def highs(reading):
    assert reading.skipped == []
    return [(symbol, [bar.high for bar in bars]) for symbol, bars in reading.bars.items()]


@pytest.mark.parametrize(
    ("name", "symbol"), [("BRK.B.csv", "BRK.B"), ("abc.us.TXT.gz", "abc.us"), ("ES=F", "ES=F")]
)
def test_the_default_is_the_name_without_extensions(read, name, symbol):
    assert list(read(ONE, name=name).bars) == [symbol]


def test_a_ticker_row_names_the_symbol(read):
    text = "Price,High,Low\nTicker,7203.T,7203.T\nDate,,\n2025-03-03,101,99\n"
    assert highs(read(text)) == [("7203.T", [101])]


@pytest.mark.parametrize("text", [LONG, *WIDE.values()], ids=["long", *WIDE])
def test_several_symbols_stay_apart_and_one_can_be_picked(read, refusal, text):
    assert highs(read(text)) == [("ZZ", [101, 103]), ("AA", [51])]
    assert highs(read(text, symbol="AA")) == [("AA", [51])]
    assert "symbols ('ZZ', 'AA')" in refusal(text, symbol="QQ")


@pytest.mark.parametrize("text", [ONE, "symbol,date,high,low\nZZ,2025-03-03,101,99\n"])
def test_a_single_symbol_is_renamed(read, text):
    assert highs(read(text, symbol="QQ")) == [("QQ", [101])]


def test_joined_files_of_different_tickers_are_refused(refusal):
    text = "Price,High,Low\nTicker,{0},{0}\nDate,,\n2025-03-0{1},101,99\n"
    assert "another table" in refusal(text.format("ZZ", 3) + text.format("AA", 4))


def test_a_symbol_without_rows_is_pointed_out(read):
    assert "no usable rows for 'AA'" in read(LONG.replace("51,49", ",")).warnings[0]


def test_a_row_without_its_symbol_joins_no_other(read):
    assert [row.kind for row in read(LONG + ",2025-03-05,9,8").skipped] == ["symbol"]


def test_a_name_too_long_for_a_symbol_points_to_the_flag(refusal):
    assert "--symbol" in refusal(ONE, name="x" * 65 + ".csv")
