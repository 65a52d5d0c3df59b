"""Packings, encodings, JSON and workbooks."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest

from streamfit.engine.days.trading_days import TradingDays
from streamfit.errors import StreamfitError
from streamfit.ingest.files import ReadOptions, ReadSettings, read_files

SETTINGS = ReadSettings(lambda _: "log", lambda _: TradingDays())
BARS = [("2025-03-13", 105.5, 99.25, 100, 103), ("2025-03-14", 108, 101, 102.5, 107)]
ROWS = "2025-03-13,100,105.5,99.25,103\n2025-03-14,102.5,108,101,107\n"
TEXT = "Date,Open,High,Low,Close\n" + ROWS
TICKS = [dict(zip(("date", "high", "low", "open", "close"), bar, strict=True)) for bar in BARS]
ARRAYS = [[1741824000000, 100, 105.5, 99.25, 103, 7], [1741910400000, 102.5, 108, 101, 107, 9]]
SHORT = [dict(zip("tohlcv", row, strict=True)) for row in ARRAYS]


def zipped(*members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for number, member in enumerate(members):
            archive.writestr(f"{number}.csv", member)
    return packed.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


@pytest.fixture
def frame():
    return pd.read_csv(io.StringIO(TEXT), index_col="Date", parse_dates=True)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packings(bars, refusal, pack):
    assert bars(pack(TEXT.encode())) == BARS
    assert "cut short" in refusal(pack(TEXT.encode())[:-12])


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *((name, "Date,Open,High,Low,Close") for name in ("utf-8-sig", "utf-16", "utf-32")),
        *((name, "Date,Open,High,Low,Close") for name in ("utf-16-le", "utf-16-be")),
        ("cp1252", "Fecha,Apertura,Máximo,Mínimo,Último"),
        ("cp1250", "Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie"),
        ("cp1251", "Дата,Открытие,Максимум,Минимум,Закрытие"),
        ("cp1254", "Tarih,Açılış,Yüksek,Düşük,Kapanış"),
        ("gbk", "日期,开盘价,最高价,最低价,收盘价"),
        ("cp950", "日期,開盤價,最高價,最低價,收盤價"),
        ("cp932", "日付,始値,高値,安値,終値"),
        ("cp949", "날짜,시가,고가,저가,종가"),
    ],
)
def test_encodings(bars, encoding, header):
    assert bars(f"{header}\n{ROWS}".encode(encoding)) == BARS


def test_a_symbol_in_a_guessed_code_page_is_pointed_out(read):
    data = "symbol,date,high,low\nСбер,2025-03-13,101,99\n".encode("cp1251")
    assert "--encoding" in read(data).warnings[0]
    assert list(read(data, encoding="cp1251").bars) == ["Сбер"]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (b" \n", {}, "empty"),
        (b"\xef\xbb\xbf", {}, "no rows"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "old .xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not text"),
        (b"<!DOCTYPE html>\n<html>", {}, "web page"),
        (zipped(TEXT, TEXT), {}, "holds 2 files"),
        (TEXT, {"encoding": "klingon"}, "unknown encoding"),
        (TEXT.encode() + b"\xff", {"encoding": "utf-8"}, "line 4 is not valid utf-8"),
        ("[]", {}, "no rows"),
        (json.dumps(TICKS, indent=1)[:-9], {}, "not valid JSON"),
        ("// note\n" + json.dumps(TICKS, indent=1), {}, "line 1, column 1 is not valid JSON"),
        ("[" * 100_000, {}, "nested too deeply"),
        ('{"error": "rate limit"}', {}, "'rate limit'"),
        (json.dumps({"bid": TICKS, "ask": TICKS}), {}, "2 tables"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_is_no_table_is_named(refusal, content, options, words):
    assert words in refusal(content, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(StreamfitError, match=r"gone\.csv: cannot be read"):
        read_files([str(tmp_path / "gone.csv")], ReadOptions(), SETTINGS)


def test_progress_rises_to_the_end(tmp_path):
    path, seen = tmp_path / "long.csv", []
    path.write_text(TEXT + ROWS * 5000)
    read_files([str(path)], ReadOptions(), SETTINGS, seen.append)
    assert seen == sorted(seen) and len(set(seen)) > 3 and seen[-1] == 1


@pytest.mark.parametrize(
    ("document", "symbol"),
    [
        (TICKS, "ABC"),
        (ARRAYS, "ABC"),
        ([["time", "open", "high", "low", "close", "volume"], *ARRAYS], "ABC"),
        ({"ticker": "ZZ", "status": "OK", "results": SHORT}, "ZZ"),
        ({"bars": {"ZZ": SHORT}}, "ZZ"),
        ({"result": {"ZZ": ARRAYS}}, "ZZ"),
        ({key: [bar[key] for bar in SHORT] for key in "tohlc"} | {"s": "ok"}, "ABC"),
        ([{"tags": {"symbol": "ZZ"}, "bar": tick} for tick in TICKS], "ZZ"),
    ],
)
def test_json_shapes(read, bars, document, symbol):
    assert bars(json.dumps(document)) == BARS
    assert list(read(json.dumps(document)).bars) == [symbol]


@pytest.mark.parametrize("records", [TICKS, ARRAYS, [[tick] for tick in TICKS]])
def test_json_lines(bars, records):
    assert bars("\n".join(map(json.dumps, records))) == BARS


def test_a_broken_json_line_costs_only_itself(read):
    reading = read("\n".join([json.dumps(TICKS[0]), '{"date": ', "", json.dumps(TICKS[1])]))
    assert [(row.line, row.kind) for row in reading.skipped] == [(2, "json")]
    assert len(reading.bars["ABC"]) == 2


def test_a_key_may_first_appear_late(read):
    assert read(json.dumps([*[TICKS[0]] * 500, TICKS[1] | {"split": 4}])).bars["ABC"][1].split == 4


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("dates", ["iso", "epoch"])
@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "values"])
def test_what_pandas_writes(bars, frame, orient, dates):
    style = {"orient": orient, "date_format": "iso" if orient == "table" else dates}
    assert bars(frame.reset_index().to_json(**style)) == BARS
    if orient not in ("records", "values"):
        assert bars(frame.to_json(**style)) == BARS


@pytest.mark.parametrize("form", ["columns", "split", "csv", "xlsx"])
def test_a_frame_of_several_tickers(read, frame, form):
    wide = pd.concat({"ZZ": frame, "AA": frame * 2}, axis=1, names=["Ticker", "Price"])
    wide = wide.swaplevel(axis=1).sort_index(axis=1)
    saved = io.BytesIO()
    if form in ("csv", "xlsx"):
        (wide.to_csv if form == "csv" else wide.to_excel)(saved)
    else:
        wide.to_json(saved, orient=form, date_format="iso")
    found = read(saved.getvalue()).bars
    assert {symbol: bars[0][1:5] for symbol, bars in found.items()} == {
        "ZZ": (105.5, 99.25, 100, 103),
        "AA": (211, 198.5, 200, 206),
    }


def test_a_workbook_is_read_from_its_sheet_of_bars(bars):
    rows = [
        ["Prices"],
        [],
        ["Date", "Time", "High", "Low", "Close"],
        [datetime(2025, 3, 13), time(9, 30), 1.234, 1.231],
        [datetime(2025, 3, 13), time(15), 1.236, 1.232, 1.233],
    ]
    content = workbook(Notes=[["Read me"]], Prices=rows)
    assert bars(content) == [("2025-03-13", 1.236, 1.231, None, 1.233)]


def test_one_of_several_sheets_must_be_chosen(bars, refusal):
    header = ["date", "high", "low"]
    content = workbook(ZZ=[header, ["2025-03-13", 2, 1]], AA=[header, ["2025-03-13", 4, 3]])
    assert "(ZZ, AA); choose one with --sheet" in refusal(content)
    assert bars(content, sheet="AA")[0][1] == bars(content, sheet="2")[0][1] == 4
    assert "one of ZZ, AA" in refusal(content, sheet="QQ")


@pytest.mark.parametrize("order", [["Ticker", "Date"], ["Date", "Ticker"]])
def test_merged_cells_count_in_every_row(read, frame, order):
    both = pd.concat({"AA": frame, "ZZ": frame * 2}, names=["Ticker"])
    saved = io.BytesIO()
    both.reorder_levels(order).sort_index().to_excel(saved)
    reading = read(saved.getvalue())
    assert reading.skipped == []
    assert {
        name: [(str(it.day), it.high) for it in bars] for name, bars in reading.bars.items()
    } == {
        "AA": [(day, high) for day, high, *_ in BARS],
        "ZZ": [(day, 2 * high) for day, high, *_ in BARS],
    }


def test_a_merged_cell_fills_no_more_than_its_range(read):
    rows = [["Ticker", "Date", "High", "Low"], [], ["ZZ", "2025-03-12", 2, 1]]
    rows += [[None, "2025-03-13", 4, 3], [None, "2025-03-14", 6, 5]]
    book = openpyxl.load_workbook(io.BytesIO(workbook(Prices=rows)))
    for cells in ("A1:A2", "B1:B2", "C1:C2", "D1:D2", "A3:A4"):
        book.active.merge_cells(cells)
    book.save(saved := io.BytesIO())
    reading = read(saved.getvalue())
    assert [bar.high for bar in reading.bars["ZZ"]] == [2, 4]
    assert [row.kind for row in reading.skipped] == ["symbol"]


SUMMARY = {"symbol": "ZZ", "firstTradeDate": 631200600, "dayHigh": 77.7, "dayLow": 76.6}
COLUMNS = {key: [bar[key] for bar in SHORT] for key in "ohlc"}


@pytest.mark.parametrize(
    "document",
    [
        {"meta": SUMMARY, "values": TICKS},
        {"meta": SUMMARY, "t": [bar["t"] for bar in SHORT], "quote": COLUMNS},
        [SUMMARY | {"bars": TICKS}],
        {"symbol": "ZZ", "quote": SUMMARY, "values": TICKS},
        [{"symbol": "ZZ", "tags": [], "week": {"high": 9, "low": 8}} | tick for tick in TICKS],
        {"result": [SUMMARY | {"t": [bar["t"] for bar in SHORT], "quote": [COLUMNS]}]},
        [{"metadata": SUMMARY} | tick for tick in TICKS],
    ],
)
def test_a_summary_is_not_taken_for_the_table(read, bars, document):
    assert bars(json.dumps(document)) == BARS
    assert list(read(json.dumps(document)).bars) == ["ZZ"]


def test_a_summary_alone_is_no_bar(refusal):
    assert refusal(json.dumps({"chart": {"result": [{"meta": SUMMARY, "indicators": {}}]}}))
    assert refusal(json.dumps({"meta": SUMMARY, "values": []}))


@pytest.mark.parametrize(
    "series",
    [
        {"x": [1741000000, 1741086400, 1741172800], "y": [1, 2, 3]},
        [{"d": f"2025-03-0{day}", "p": 5} for day in (3, 4, 5)],
        {f"2025-03-0{day}": 5 for day in (3, 4, 5)},
    ],
)
def test_a_summary_does_not_stand_in_for_a_series_that_is_not_understood(bars, refusal, series):
    summary = {"date": "1990-01-02", "high": 99, "low": 1}
    assert len(bars(json.dumps(summary | {"tags": [1, 2, 3]}))) == 1
    for document in (summary | {"points": series}, {"quotes": [summary], "points": series}):
        assert "only in a summary" in refusal(json.dumps(document))


def test_each_line_may_be_a_whole_reply(read):
    summary = {"date": "1990-01-02", "high": 99, "low": 1}
    lines = [json.dumps(summary | {"symbol": name, "bars": TICKS}) for name in ("AA", "ZZ")]
    found = read("\n".join(lines)).bars
    assert list(found) == ["AA", "ZZ"]
    assert [str(bar.day) for bar in found["ZZ"]] == [bar[0] for bar in BARS]


def test_prose_is_a_footer_only_below_the_last_bar(read):
    note = "Source: the exchange, as of Friday\n"
    assert read(TEXT + "\n" + note * 2, strict=True).rows == 2
    assert read(f"```\n{TEXT}来源\n```", strict=True).rows == 2
    assert [row.line for row in read(TEXT + "Alcoa Corp,2025-0").skipped] == [4]
    assert [row.line for row in read(TEXT + note + ROWS + "2025-03-1").skipped] == [4, 7]
