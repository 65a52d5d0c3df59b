"""Trading days, splits with no prices, and placeholders."""

from datetime import date, datetime, timedelta

import pytest

from streamfit.engine.tick import Split

NEW_YORK = {"calendar": "XNYS"}


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_a_calendar_keeps_the_trading_hours_alone(read, step):
    stamps = [datetime(2025, 3, 3, 1) + timedelta(minutes=30 * at) for at in range(92)][::step]
    highs = [101 if (9, 30) <= (it.hour, it.minute) <= (16, 0) else 150 for it in stamps]
    text = "".join(f"{stamp},{high},99\n" for stamp, high in zip(stamps, highs, strict=True))
    reading = read("time,high,low\n" + text, days=NEW_YORK)
    assert [(bar.day.day, bar.high) for bar in reading.bars["ABC"]] == [(3, 101), (4, 101)]
    assert reading.passed_over == highs.count(150)


def test_a_file_wholly_outside_the_hours_is_refused(refusal):
    assert "--calendar" in refusal("time,high,low\n2025-03-03 03:10,2,1", days=NEW_YORK)


def test_a_split_needs_no_prices(read):
    reading = read(
        "symbol,date,high,low,split\nAA,2025-03-04,,,2\nAA,2025-03-04,51,49,\n"
        "AA,2025-03-08,,,3\nZZ,2025-03-05,,,4\nAA,2025-03-05,,,1\n"
    )
    assert [(bar.day.day, bar.split) for bar in reading.bars["AA"]] == [(4, 2)]
    assert reading.splits == {
        "AA": [Split(date(2025, 3, 8), 3)],
        "ZZ": [Split(date(2025, 3, 5), 4)],
    }
    assert ([row.kind for row in reading.skipped], reading.warnings) == (["missing"], [])


def test_a_zero_open_or_close_is_missing(read):
    rows = "".join(f"2025-03-0{day},0,101,99,0\n" for day in range(3, 8))
    reading = read("date,open,high,low,close\n" + rows)
    assert {bar[3:5] for bar in reading.bars["ABC"]} == {(None, None)}
    assert reading.warnings == []
