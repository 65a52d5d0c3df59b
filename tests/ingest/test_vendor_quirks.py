"""Quirks of real exports, each read from a file and from a frame."""

import io
import json
import warnings
from datetime import date, timedelta

import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

import streamfit
from streamfit.cli import main
from tests.support.tables import DAYS, PRICES, table

FIELDS = ("date", "n", "path_nu", "vol", "vol_yang_zhang")
PLAIN = table(f"date,{PRICES}", lambda it: f"{it.day},{it.prices}")


def from_file(text, **arguments):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in arguments.items()]
    command = ["fit", "-", "--last", "--window=30", "--format=jsonl", *flags]
    done = CliRunner().invoke(main, command, input=text, catch_exceptions=False)
    if done.exit_code:
        raise ValueError(done.stderr)
    return [json.loads(done.stdout)[name] for name in FIELDS], done.stderr.splitlines()


def from_frame(text, parse=pd.read_csv, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = streamfit.fit(parse(io.StringIO(text)), 30, **arguments)
    fitted = fitted if isinstance(fitted, pd.DataFrame) else fitted.to_pandas()
    last = fitted.dropna(subset="n").iloc[-1]
    told = [str(warning.message) for warning in caught]
    return [f"{last['date']:%F}", *(last[name] for name in FIELDS[1:])], told


def from_polars(text, **arguments):
    return from_frame(text, pl.read_csv, **arguments)


@pytest.fixture(params=[from_file, from_frame, from_polars])
def fit(request):
    return request.param


@pytest.fixture(scope="module")
def right():
    return from_file(PLAIN)[0]


def rounded(day):
    return day.epoch() if day in DAYS[:2] else f"{day.epoch() * 1000:.5E}"


def in_parts(heading, hours, title=""):
    """Each day in three rows. In Chicago, UTC's 01:00 and 17:30 lie in the same session."""

    def rows(it):
        parts = [(it.open, it.high, it.open), (it.open, it.open, it.low), (it.close,) * 3]
        return "\n".join(
            f"{it.at(hour + hours)},{open},{high},{low},{open}"
            for hour, (open, high, low) in zip((1, 14.5, 17.5), parts, strict=True)
        )

    return title + table(f"{heading},{PRICES}", rows)


QUIET = {
    "sound dates beside rounded epochs": table(
        f"unix,date,{PRICES}", lambda it: f"{rounded(it)},1/{it.day.day}/2025 0:0,{it.prices}"
    ),
    "unpadded times": table(f"date,{PRICES}", lambda it: f"1/{it.day.day}/2025 9:5:0,{it.prices}"),
    "a d with a stroke": PLAIN.replace(
        f"date,{PRICES}", "Ngày,Giá mở cửa,Giá cao nhất,Giá thấp nhất,Giá Đóng cửa"
    ),
    "MetaStock": table(
        "<TICKER>,<DTYYYYMMDD>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>",
        lambda it: f"A,{it.day:%Y%m%d},000000,{it.prices}",
    ),
    "compact days under an unknown word": table(
        f"volume,seance,time,{PRICES}", lambda it: f"1500000000,{it.day:%Y%m%d},00:00,{it.prices}"
    ),
    "Korea's exchange": PLAIN.replace(
        f"date,{PRICES}", "TRD_DD,TDD_OPNPRC,TDD_HGPRC,TDD_LWPRC,TDD_CLSPRC"
    ),
    "splits that are in the prices already": table(
        f"date,{PRICES},Stock Splits", lambda it: f"{it.day},{it.prices},{4 * (it == DAYS[6])}"
    ),
    "splits in words": table(
        f"date,{PRICES},Split Ratio", lambda it: f"{it.day},{it.prices},{'2:1' * (it == DAYS[6])}"
    ),
    "an expiry before dates under an unknown word": table(
        f"expiry,seance,{PRICES}", lambda it: f"20250321,{it.day},{it.prices}"
    ),
    "a weekday beside the epochs": table(
        f"Day,unix,{PRICES}", lambda it: f"{it.day:%A},{it.epoch()},{it.prices}"
    ),
}


@pytest.mark.parametrize("text", QUIET.values(), ids=QUIET)
def test_read_rightly_and_in_silence(fit, right, text):
    assert fit(text) == (right, [])


def with_split(it):
    ratio = 0.0625 if it == DAYS[7] else 1.0
    return f"{it.day},{it.times(1 / 16 if it < DAYS[7] else 1).prices},{ratio}"


def cut_twice(it):
    second = f"\n{it.at(13)},{it.times(1.01).prices}" if it >= DAYS[6] else ""
    return f"{it.at()},{it.prices}{second}"


WARNED = {
    "the one at midnight was kept": table(f"date,{PRICES}", cut_twice),
    "'FIRST' was taken for the open": table(
        "date,FIRST,HIGH,LOW,CLOSE,<OPEN>",
        lambda it: f"{it.day},{it.prices},{DAYS[DAYS.index(it) - 1].close}",
    ),
    "adjusted for the splits": table(f"date,{PRICES},Split Ratio", with_split),
    "the row with more was kept": table(
        f"date,{PRICES},No.of Shares", lambda it: f"{it.day},{it.prices},80000"
    )
    + f"{DAYS[-1].day}{f',{DAYS[-1].high}' * 4},20000\n",
    "under 'Session Date', such as": table(
        f"Session Date,Settlement Date,{PRICES}", lambda it: f"{it.day:%Yd%j},{it.day},{it.prices}"
    ),
    "such as '########', cannot be read": table(
        f"Trade Date,Settlement Date,{PRICES}", lambda it: f"########,{it.day},{it.prices}"
    ),
    "under 'Date (local)', such as": table(
        f"Date (local),Updated,{PRICES}", lambda it: f"{it.day:%y%m%d},{it.day},{it.prices}"
    ),
    "such as '13th of the 1st', cannot be read": table(
        f"unix,Datum,{PRICES}", lambda it: f"{it.epoch()},{it.day.day}th of the 1st,{it.prices}"
    ),
}


@pytest.mark.parametrize("words", WARNED)
def test_read_rightly_with_a_warning(fit, right, words):
    figures, (warning,) = fit(WARNED[words])
    assert figures == right and words in warning


def test_a_vendors_split_counts_among_parts_of_days_too(fit, right):
    def halves(it):
        return "\n".join(with_split(it).replace(",", f" {hour}:30,", 1) for hour in (9, 15))

    assert fit(table(f"date,{PRICES},splitFactor", halves))[0] == right


def test_a_lone_second_bar_is_merged_with_a_warning(fit):
    last = DAYS[-1]
    text = table(f"date,{PRICES}", lambda it: f"{it.at()},{it.prices}")
    figures, (warning,) = fit(text + f"{last.at(15)},{last._replace(high=70.0).prices}\n")
    assert figures == fit(PLAIN.replace(str(last.high), "70.0"))[0]
    assert "on 1 day (the first is 2025-01-24); the two were merged" in warning


def test_two_whole_days_on_every_day_get_a_warning(fit):
    def rows(it):
        opens = DAYS[max(DAYS.index(it) - 1, 0)].close
        return f"{it.at()},{it.prices}\n{it.at(13)},{opens},70,{min(opens, it.low)},{it.close}"

    (warning,) = fit(table(f"date,{PRICES}", rows))[1]
    assert "on 10 days (the first is 2025-01-13); the two were merged" in warning


def test_exact_repeats_hide_no_second_bar(fit):
    def rows(it):
        return f"{it.at()},{it.prices}\n{it.at(13)},{it.times(1 + (it == DAYS[9]) / 64).prices}"

    text = table(
        f"date,{PRICES}", lambda it: rows(it) if it > DAYS[4] else f"{it.at()},{it.prices}"
    )
    assert "on 1 day" in fit(text)[1][0]


def test_a_second_session_on_some_days_is_not_dropped(fit, right):
    def sessions(it):
        if it < DAYS[4]:
            return f"{it.at(9)},{it.prices}"
        morning = f"{it.at(9)},{it.open},{it.high},{it.open},{it.open}"
        return f"{morning}\n{it.at(13)},{it.open},{it.close},{it.low},{it.close}"

    assert fit(table(f"date,{PRICES}", sessions))[0] == right


def test_days_in_two_sessions_merge_in_silence(fit, right):
    def sessions(it):
        morning = f"{it.at()},{it.open},{it.high},{it.open},{it.open}"
        return f"{morning}\n{it.at(12)},{it.open},{it.close},{it.low},{it.close}"

    assert fit(table(f"date,{PRICES}", sessions)) == (right, [])


@pytest.mark.parametrize("resaved", [str, lambda cell: int(float(cell))])
def test_partly_rounded_epochs_are_refused(fit, resaved):
    text = table(f"unix,{PRICES}", lambda it: f"{resaved(rounded(it))},{it.prices}")
    with pytest.raises(ValueError, match="the dates are lost"):
        fit(text)


def test_epochs_in_even_steps_from_a_round_one_are_dates(fit):
    rows = [f"{1_700_000_000 + 86400 * at},{DAYS[at % 4].prices}" for at in range(60)]
    assert fit("\n".join([f"date,{PRICES}", *rows]), calendar="24/7")[0][:2] == ["2024-01-12", 30]


def test_an_epoch_that_is_round_by_chance_is_a_date(fit, right):
    def row(it):
        epoch = it.epoch(9) + 7
        return f"{1736840000 if it == DAYS[1] else epoch},{it.prices}"

    assert fit(table(f"unix,{PRICES}", row)) == (right, [])


@pytest.mark.parametrize(
    ("heading", "hours"),
    [
        ("timestamp_utc", 0),
        ("Gmt time", 0),
        ("Date (UTC+5:30)", 5.5),
        ("Time (ET)", -5),
        ("Time (UTC\u221205:00)", -5),
        ("Time (GMT + 8)", 8),
        ("Outcome date (ET)", -5),
        ("datetime Asia/Tokyo", 9),
        ("Time (PST)", -8),
        ("Time (AEDT)", 11),
        ("Date (Eastern Time)", -5),
        ("Date (Australian Eastern Time)", 11),
    ],
)
def test_a_zone_in_the_heading_is_the_zone(fit, right, heading, hours):
    assert fit(in_parts(heading, hours), calendar="CMES") == (right, [])


def serials(heading, hour):
    return table(f"{heading},{PRICES}", lambda it: f"{it.epoch(hour) / 86400 + 25569},{it.prices}")


def test_a_spreadsheets_days_under_a_heading_with_a_zone(right):
    assert from_file(serials("timestamp_utc", 12)) == (right, [])


@pytest.mark.parametrize("hour", [0, 12])
def test_a_spreadsheets_days_are_no_epochs(fit, right, hour):
    assert fit(serials("date", hour)) == (right, [])


@pytest.mark.parametrize("pattern", ["%y%m%d", "%Y%j", "114%m%d"])
def test_short_numbers_are_no_epochs(fit, pattern):
    with pytest.raises(ValueError, match="neither days nor epochs"):
        fit(table(f"date,{PRICES}", lambda it: f"{it.day:{pattern}},{it.prices}"))


@pytest.mark.parametrize("pattern", ["03%m%d", "%m%d%y"])
def test_a_number_that_starts_with_a_zero_is_no_spreadsheets_day(pattern):
    text = table(f"date,{PRICES}", lambda it: f"{it.day:{pattern}},{it.prices}")
    with pytest.raises(ValueError, match=f"such as {DAYS[0].day:{pattern}}, which are neither"):
        from_file(text)


def test_six_digits_that_have_lost_their_zero_are_no_spreadsheets_days(fit):
    days = [it._replace(day=it.day + timedelta(14)) for it in DAYS]
    with pytest.raises(ValueError, match="neither days nor epochs"):
        fit(table(f"date,{PRICES}", lambda it: f"3{it.day:%m%d},{it.prices}", days))


@pytest.mark.parametrize("pattern", ["%Y%m%d.0", "%d%m%Y", "%Y%m%d0930", "%Y%m%d093000"])
def test_dates_with_no_separators_are_no_epochs(fit, right, pattern):
    text = table(f"date,{PRICES}", lambda it: f"{it.day:{pattern}},{it.prices}")
    assert fit(text) == (right, [])


def test_a_zero_among_epochs_is_skipped(fit, right):
    text = table(f"date,{PRICES}", lambda it: f"{it.epoch()},{it.prices}") + f"0,{DAYS[0].prices}"
    last, told = fit(text)
    assert last == right and "date '0' does not fit" in told[-1]


def test_a_frames_epochs_may_count_from_zero(right):
    text = table(f"date,{PRICES}", lambda it: f"{it.epoch() - DAYS[0].epoch()},{it.prices}")
    assert from_frame(text) == (["1970-01-12", *right[1:]], [])


@pytest.mark.parametrize("title", ["Time zone: JST", "All times are GMT+9", "Times in Asia/Tokyo"])
def test_a_zone_in_a_title_is_the_zone(right, title):
    assert from_file(in_parts("date", 9, f"{title}\n"), calendar="CMES") == (right, [])


def test_the_users_zone_gives_the_days_of_times_but_not_of_dates(fit, right):
    assert fit(in_parts("time_utc", -9), timezone="Asia/Tokyo") == (right, [])
    midnights = table(f"Date (UTC),{PRICES}", lambda it: f"{it.at()},{it.prices}")
    assert fit(midnights, timezone="America/New_York") == (right, [])


@pytest.mark.parametrize("cut", [{"day_starts": "19:00"}, {"calendar": "24/5"}])
def test_a_stated_zone_is_where_the_days_are_cut(fit, right, cut):
    assert fit(in_parts("Time (JST)", 0), **cut)[0] == right


def test_the_users_zone_replaces_that_of_a_title(right):
    text = in_parts("date", 0, "Exchange time zone: America/Chicago\n")
    assert from_file(text, calendar="CMES", timezone="UTC") == (right, [])


def test_midnights_in_utc_are_dates_under_any_heading(fit, right):
    text = table(f"Time (ET),{PRICES}", lambda it: f"{it.epoch()},{it.prices}")
    assert fit(text) == (right, [])


def chart(symbol, zone, hour):
    meta = {"symbol": symbol, "timezone": "AEDT", "exchangeTimezoneName": zone}
    quote = {name: [getattr(it, name) for it in DAYS] for name in PRICES.split(",")}
    stamps = [it.epoch(hour) for it in DAYS]
    return {"meta": meta, "timestamp": stamps, "indicators": {"quote": [quote]}}


CHARTS = [
    chart("MIDNIGHTS", "America/Chicago", 0),
    chart("EAST", "Australia/Sydney", -1),
    chart("WEST", "America/New_York", 25),
]


@pytest.mark.parametrize(
    "documents",
    [[CHARTS[:1]], [CHARTS[1:2]], [CHARTS], [[it] for it in CHARTS]],
    ids=["midnights", "one", "several", "lines"],
)
def test_each_symbols_zone_in_json_is_its_zone(read, documents):
    reading = read("\n".join(json.dumps({"chart": {"result": it}}) for it in documents))
    days = {symbol: [bar.day for bar in bars] for symbol, bars in reading.bars.items()}
    symbols = [it["meta"]["symbol"] for charts in documents for it in charts]
    assert (days, reading.warnings) == ({key: [it.day for it in DAYS] for key in symbols}, [])


def test_columns_reach_a_wrapped_table_with_unknown_keys(right):
    records = [dict(zip("VWXYZ", map(str, it), strict=True)) for it in DAYS]
    text = json.dumps({"output": records, "status": "ok"})
    assert from_file(text, columns="date=V,high=W,low=X,open=Y,close=Z") == (right, [])


@pytest.mark.parametrize("first", [2, 8])
def test_a_further_last_cell_from_some_day_on_costs_no_row(right, first):
    text = table("", lambda it: f"A,{it.day},{it.prices},900" + ",x" * (it >= DAYS[first]))
    assert from_file(text) == (right, [])


@pytest.mark.parametrize(
    "cells", ["70.5,69.5,70.0,900,x", "70.0,70.5,69.5,70", "1,070.5,1,070.5,1,069.5,1,070.5"]
)
def test_a_row_whose_prices_may_have_moved_is_still_skipped(right, cells):
    text = table("", lambda it: f"{it.day},{it.prices},900,x") + f"{date(2025, 1, 27)},{cells}\n"
    figures, told = from_file(text)
    assert figures == right and told[0] == "Skipped 1 of 11 rows:"
