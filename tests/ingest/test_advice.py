"""Every flag or argument that a message advises is taken from its text, and must give the bars."""

import ast
import io
import json
import re
import warnings
from datetime import date, timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import streamfit
from streamfit.cli import main
from streamfit.ingest import files
from tests.support.tables import DAYS, PRICES, as_read, table

HEADER = f"date,{PRICES}"
RANGES = as_read(without=("open", "close"))


def said(flag, nth=0, **blanks):
    """Advice to copy: the flag's nth value in the message, with blanks such as NAME filled in."""

    def take(message):
        value = re.findall(rf"{flag} ([^\s;]+)", message)[nth].rstrip(",.")
        for blank, answers in blanks.items():
            for answer in answers.split():
                assert blank in value
                value = value.replace(blank, answer, 1)
        return [flag, value]

    return take


def named(flag, value):
    """Advice that names a flag, and leaves its value to the user."""

    def take(message):
        assert flag in message
        return [flag, value]

    return take


def offered(flag, pattern):
    """Advice that names a flag, with its value elsewhere in the message."""
    return lambda message: named(flag, re.search(pattern, message)[1])(message)


def plain(it):
    return f"{it.day},{it.prices}"


def dated(stamp, heading="date"):
    return table(f"{heading},{PRICES}", lambda it: f"{stamp(it)},{it.prices}")


def with_weekend(stamp, heading="date"):
    """The two weeks, with a flat Saturday and Sunday between them."""
    flat = DAYS[4]._replace(**dict.fromkeys(PRICES.split(","), DAYS[4].close))
    weekend = [flat._replace(day=flat.day + timedelta(days)) for days in (1, 2)]
    days = sorted([*DAYS, *weekend])
    return table(f"{heading},{PRICES}", lambda it: f"{stamp(it)},{it.prices}", days)


def two_kinds(heading, second):
    def rows(it):
        return f"{it.day},EQ,{it.prices}\n{it.day},{second},{it.times(16).prices}"

    return table(f"date,{heading},{PRICES}", rows)


def workbook():
    book = openpyxl.Workbook()
    for sheet, factor in ((book.active, 1), (book.create_sheet("Other"), 2)):
        for line in table(HEADER, plain, [it.times(factor) for it in DAYS]).split():
            sheet.append(line.split(","))
    book.save(data := io.BytesIO())
    return data.getvalue()


def case(content, *advice, given="", bars=None, symbol=None):
    """`content` is a file's, or several by name. `given` are flags that the advice may replace."""
    return content, given.split(), advice, bars or as_read(), symbol


GOOD = table(HEADER, plain)
EVE = with_weekend(lambda it: f"{it.at(-1):%d.%m.%Y %H:%M:%S}.000 GMT+0200", "Local time")
NAIVE_EVE = dated(lambda it: it.at(-7))
NEGATIVE = [it._replace(low=-it.low) for it in DAYS]
FIRST_DAYS = [it._replace(day=date(2025, 1, at)) for at, it in enumerate(DAYS, 1)]
AMBIGUOUS = table(HEADER, lambda it: f"{it.day:%d/%m/%Y},{it.prices}", FIRST_DAYS)
THOUSANDS = table("date;high;low", lambda it: f"{it.day};{it.high:.3f};{it.low:.3f}")
UNSPLIT = [it.times(4 if it < DAYS[6] else 1) for it in DAYS]
WITH_RATIO = table(
    f"{HEADER},Split Ratio", lambda it: f"{plain(it)},{1 + 3 * (it == DAYS[6])}", UNSPLIT
)
TEHRAN = table("date,FIRST,HIGH,LOW,CLOSE,<OPEN>", lambda it: f"{plain(it)},{it.low - 1}")
UNREAD = table(f"unix,Datum,{PRICES}", lambda it: f"{it.epoch(24)},{it.day:%Y d%j},{it.prices}")
PAIR = said("--calendar"), said("--timezone")
CYRILLIC = table(f"symbol,{HEADER}", lambda it: f"СБЕР,{plain(it)}")

MIXED = {"A.csv": two_kinds("symbol", "ZZ"), "B.csv": GOOD}
NOTED = table(f"note,{HEADER}", lambda it: f"{'ex div' if it.day.day % 2 else 'x'},{plain(it)}")

CASES = {
    "the wrong separator": case(
        NOTED.replace(",", " ; "), named("--separator", ";"), given="--separator space"
    ),
    "Berlin's midnights": case(dated(lambda it: it.epoch(-1)), said("--timezone")),
    "UTC's midnights read in the west": case(
        dated(lambda it: it.epoch()), said("--timezone"), given="--timezone America/New_York"
    ),
    "eves in UTC, by the heading": case(
        dated(lambda it: it.at(-2), "Gmt time"), said("--timezone")
    ),
    "eves in UTC, with a calendar": case(
        dated(lambda it: it.epoch(-2)), said("--timezone"), given="--calendar 24/5"
    ),
    "eves with an offset": case(EVE, *PAIR),
    "eves with only the calendar": case(EVE, *PAIR, given="--calendar 24/5"),
    "eves with only the zone": case(EVE, *PAIR, given="--timezone Etc/GMT-3"),
    "eves with no zone": case(NAIVE_EVE, said("--day-starts")),
    "eves in a zone": case(NAIVE_EVE, said("--day-starts"), given="--timezone America/New_York"),
    "flat weekends": case(with_weekend(lambda it: it.day), said("--calendar")),
    "the wrong calendar": case(
        dated(lambda it: it.at(3)), named("--calendar", "24/7"), given="--calendar XNYS"
    ),
    "negative prices": case(
        table(HEADER, plain, NEGATIVE), said("--scale"), bars=as_read(NEGATIVE)
    ),
    "day first": case(AMBIGUOUS, said("--date-format"), bars=as_read(FIRST_DAYS)),
    "six digits": case(dated(lambda it: f"{it.day:%y%m%d}"), said("--date-format")),
    "an unknown format": case(
        dated(lambda it: f"{it.day:%d/%m/%Y}"),
        offered("--date-format", "such as (.*)"),
        given="--date-format british",
    ),
    "dates that fit no format": case(
        dated(lambda it: f"{it.day:%Y d%j}"), named("--date-format", "%Y d%j")
    ),
    "an expiry taken for the date": case(
        table(f"date,seance,{PRICES}", lambda it: f"{it.day.replace(year=2199)},{plain(it)}"),
        named("--columns", "date=seance"),
    ),
    "unread dates beside others": case(UNREAD, said("--columns"), named("--date-format", "%Y d%j")),
    "no dates": case(dated(lambda it: it.epoch(), "seance"), said("--columns")),
    "points or thousands": case(THOUSANDS, said("--decimal"), bars=RANGES),
    "the wrong mark": case(
        GOOD.replace(",", ";"), named("--decimal", "point"), given="--decimal comma"
    ),
    "both marks": case(
        table("date;high;low", lambda it: f"{it.day};{it.high};{it.low}")
        + "2025-01-27;70,5;69,5\n2025-01-28;70,5;69,5\n2025-01-29;70,5;69,5\n",
        named("--decimal", "point"),
        bars=RANGES,
    ),
    "mislabelled": case(GOOD.replace(PRICES, "high,low,open,close"), said("--columns")),
    "unknown headings": case(
        GOOD.replace(PRICES, "auf,oben,unten,zu"), said("--columns"), bars=RANGES
    ),
    "an unknown heading given": case(
        GOOD, named("--columns", "high=3"), given="--columns high=Top"
    ),
    "an empty high": case(
        table(f"{HEADER},top", lambda it: f"{it.day},{it.open},,{it.low},{it.close},{it.high}"),
        named("--columns", "high=top"),
    ),
    "an adjusted close": case(
        table(HEADER, lambda it: plain(it._replace(close=it.close / 2))),
        said("--columns"),
        bars=as_read(without=["close"]),
    ),
    "yesterday's close as the open": case(TEHRAN, said("--columns")),
    "two highs": case(table(f"{HEADER},high", lambda it: f"{plain(it)},99.5"), said("--columns")),
    "bid and ask": case(
        table(
            "date,BidHigh,BidLow,AskHigh,AskLow", lambda it: f"{it.day},{it.high},{it.low},99,98"
        ),
        said("--columns", NAME="BidHigh BidLow"),
        bars=RANGES,
    ),
    "tickers in headings and in a column": case(
        table(
            "date,symbol,AA.High,AA.Low,ZZ.High,ZZ.Low",
            lambda it: f"{it.day},A,{it.high},{it.low},9,8",
        ),
        said("--columns", NAME="AA.High AA.Low"),
        bars=RANGES,
    ),
    "tables side by side": case(
        table(
            "Date,High,Low,Date,High.1,Low.1",
            lambda it: f"{it.at(-48):%F},9,8,{it.day},{it.high},{it.low}",
        ),
        said("--columns", NUMBER="5 6"),
        bars=RANGES,
    ),
    "no header, another order": case(
        table("", lambda it: f"{it.day},{it.high},{it.low},{it.open},{it.close}"), said("--columns")
    ),
    "no header, three prices": case(
        table("", lambda it: f"{it.day},{it.high},{it.low},{it.close}"),
        said("--columns"),
        bars=RANGES,
    ),
    "an unknown separator": case(table("", plain).replace(",", "~"), named("--separator", "~")),
    "a vendor's splits": case(WITH_RATIO, said("--columns"), bars=as_read(UNSPLIT)),
    "a share and its bond": case(two_kinds("series", "N5"), said("--where", VALUE="EQ")),
    "no such rows": case(
        two_kinds("series", "N5"), named("--where", "series=EQ"), given="--where series=eq"
    ),
    "symbols under an unknown word": case(
        two_kinds("papier", "7").replace("EQ", "1"), said("--columns", NAME="papier"), symbol="1"
    ),
    "revisions": case(
        table(HEADER, lambda it: f"{plain(it.times(16))}\n{plain(it)}"), said("--columns", 1)
    ),
    "an empty column of symbols": case(
        table(f"{HEADER},symbol,papier", lambda it: f"{plain(it)},{'B' * (it == DAYS[0])},A"),
        said("--columns", NAME="papier"),
    ),
    "no such symbol": case(
        two_kinds("symbol", "ZZ"), offered("--symbol", r"\('(\w+)'"), given="--symbol eq"
    ),
    "a long file name": case({"x" * 70 + ".csv": GOOD}, named("--symbol", "A")),
    "one symbol for two files": case(
        {"A.csv": table(HEADER, lambda it: plain(it.times(16))), "B.csv": GOOD},
        offered("--symbol", "such as '(.*)'"),
        given="--symbol X",
    ),
    "a guessed code page": case(
        CYRILLIC.encode("cp1251"), named("--encoding", "cp1251"), symbol="СБЕР"
    ),
    "the wrong encoding": case(
        CYRILLIC.encode("cp1251"), named("--encoding", "cp1251"), given="--encoding utf-8"
    ),
    "an unknown encoding": case(
        GOOD, offered("--encoding", r"such as (\w+)"), given="--encoding windows"
    ),
    "UTF-32 with no mark": case(
        CYRILLIC.replace("СБЕР", "É").encode("utf-32-be"), named("--encoding", "utf-32-be")
    ),
    "JSON in a code page": case(
        json.dumps(
            [{"name": "表", "date": str(it.day), "high": it.high, "low": it.low} for it in DAYS],
            ensure_ascii=False,
        ).encode("cp932"),
        named("--encoding", "cp932"),
        bars=RANGES,
    ),
    "two sheets": case(workbook(), offered("--sheet", r"\((\w+),")),
    "no such sheet": case(workbook(), offered("--sheet", r"one of (\w+)"), given="--sheet Bars"),
}


def test_leaving_out_strict_skips_the_row(command, tmp_path):
    paths = written(tmp_path, GOOD + "2025-01-27,1,x,1,1\n")
    assert "leave it out to skip them" in command(*paths, "--strict").told
    assert command(*paths).bars == {"A": as_read()}


def test_a_file_that_states_no_symbol_is_left_out_or_renamed(command, tmp_path):
    stated, nameless = written(tmp_path, MIXED)
    assert "leave that file out, or name it" in command(stated, nameless, "--symbol=EQ").told
    assert command(stated, "--symbol=EQ").bars == {"EQ": as_read()}
    renamed = nameless.rename(tmp_path / "EQ.csv")
    assert command(stated, renamed, "--symbol=EQ").bars == {"EQ": as_read()}


def written(folder, content):
    contents = content if isinstance(content, dict) else {"A.csv": content}
    for name, each in contents.items():
        (folder / name).write_bytes(each.encode() if isinstance(each, str) else each)
    return [folder / name for name in contents]


def replaced(given, advised):
    flags = dict(zip(given[::2], given[1::2], strict=True)) | dict(advised)
    return [word for pair in flags.items() for word in pair]


@pytest.mark.parametrize("name", CASES)
def test_the_advice_for_a_file_gives_its_bars(command, tmp_path, name):
    content, given, advice, bars, symbol = CASES[name]
    paths = written(tmp_path, content)
    message = command(*paths, *given).told.replace(str(tmp_path), "")
    done = command(*paths, *replaced(given, [take(message) for take in advice]))
    assert done.bars is not None, done.told
    assert "Warning" not in done.told or name == "revisions"
    assert symbol or len(done.bars) == 1
    assert done.bars[symbol or next(iter(done.bars))] == bars


def test_every_message_that_names_a_flag_is_followed(command, tmp_path):
    told = fitted(WEEKLY).stderr + fitted(GOOD + "2025-01-27,1,x,1,1", "--strict").stderr
    told += command(*written(tmp_path, MIXED), "--symbol=EQ").told
    for content, given, *_ in CASES.values():
        told += command(*written(tmp_path, content), *given).told
    unfollowed = []
    for path in {*Path(files.__file__).parent.rglob("*.py")} - {Path(files.advice.__file__)}:
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [it.value for it in nodes if isinstance(it, ast.Constant) and it not in docstrings]
        unfollowed += [
            text for text in map(str, texts) if re.search("--[a-z]", text) and text not in told
        ]
    assert unfollowed == []


def fitted(text, *flags):
    command = ["fit", "-", "--last", "--window=60", "--format=jsonl", *flags]
    return CliRunner().invoke(main, command, input=text, catch_exceptions=False)


def weeks(weekdays, stamp=lambda it: it.day):
    """Twelve weeks of bars on these days of the week, counted from Monday."""
    days = (DAYS[0].day + timedelta(at) for at in range(84))
    bars = [DAYS[at % 4]._replace(day=day) for at, day in enumerate(days) if at % 7 in weekdays]
    return table(HEADER, lambda it: f"{stamp(it)},{it.prices}", bars)


def fx_hours():
    """Rows at 09:00 from Monday to Friday and at 23:00 UTC from Sunday to Thursday."""
    return weeks(range(5), lambda it: f"{it.epoch(-1)},{it.prices}\n{it.epoch(9)}")


WEEKLY = weeks([0])
SPLIT_TWICE = table(f"{HEADER},split", lambda it: f"{plain(it)},{4 * (it == DAYS[7])}")


@pytest.mark.parametrize(
    ("text", "advice", "periods", "moves"),
    [
        (WEEKLY, [said("--periods-per-year")], 52, 11),
        (weeks(range(7)), [said("--calendar")], 365, 60),
        (weeks([0, 1, 2, 3, 4, 6]), [said("--periods-per-year")], 312, 60),
        (fx_hours(), [said("--timezone"), said("--day-starts")], 252, 59),
        (fx_hours(), [named("--calendar", "CMES")], 252, 59),
        (SPLIT_TWICE, [said("--columns")], 252, 9),
    ],
    ids=["weekly", "crypto", "daily FX", "hourly FX", "hourly futures", "a split twice"],
)
def test_the_advice_on_results_ends_the_warning(text, advice, periods, moves):
    message = fitted(text).stderr.replace("`", "")
    done = fitted(text, *(word for take in advice for word in take(message)))
    result = json.loads(done.stdout)
    assert (done.stderr, result["flaw"]) == ("", None)
    assert (result["periods_per_year"], result["n"]) == (periods, moves)


def fit_frame(frame, **arguments):
    """The last result, or None if the frame is refused, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            results = streamfit.fit(frame, **arguments).dropna(subset="n")
        except ValueError as error:
            return None, str(error)
    last = results[["date", "n", "path_nu", "vol_yang_zhang"]].iloc[-1].tolist()
    return last, "\n".join(str(warning.message) for warning in caught)


def frame_of(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def arguments_in(message):
    return {name: json.loads(it) for name, it in re.findall(r'(\w+)=("[^"]+"|\d+)', message)}


def right(bars, **arguments):
    columns = ["date", "high", "low", "open", "close"]
    return fit_frame(pd.DataFrame(bars, columns=columns), **arguments)[0], ""


@pytest.mark.parametrize("typed", [False, True], ids=["as text", "as timestamps"])
@pytest.mark.parametrize(
    "name", [name for name in CASES if re.search("midnights|eves|weekends|negative", name)]
)
def test_the_arguments_advised_for_a_frame_give_its_bars(name, typed):
    content, given, _, bars, _ = CASES[name]
    given = {flag[2:]: value for flag, value in zip(given[::2], given[1::2], strict=True)}
    frame = frame_of(content)
    if typed:
        stamps = frame.iloc[:, 0]
        options = {"unit": "s", "utc": True} if stamps.dtype == int else {}
        if content == EVE:
            options = {"format": "%d.%m.%Y %H:%M:%S.000 GMT%z"}
        frame[stamps.name] = pd.to_datetime(stamps, **options)
    advised = arguments_in(fit_frame(frame, **given)[1])
    assert advised
    assert fit_frame(frame, **given | advised) == right(bars, scale=advised.get("scale", "log"))


def test_the_periods_advised_for_a_frame_end_the_warning():
    advised = arguments_in(fit_frame(frame_of(WEEKLY))[1])
    assert advised == {"periods_per_year": 52}
    assert fit_frame(frame_of(WEEKLY), **advised)[1] == ""


@pytest.mark.parametrize("name", [name for name in CASES if isinstance(CASES[name][0], str)])
def test_no_flag_is_advised_for_a_frame(name):
    text = CASES[name][0]
    frame = frame_of(text, dtype=str, sep=";" if ";" in text.partition("\n")[0] else ",")
    assert "--" not in fit_frame(frame)[1]


def test_converting_a_frames_prices_gives_its_bars():
    frame = frame_of(THOUSANDS.replace(".", ","), sep=";")
    assert "convert the prices to numbers" in fit_frame(frame)[1]
    for name in ("high", "low"):
        frame[name] = frame[name].str.replace(",", ".").astype(float)
    assert str(fit_frame(frame)) == str(right(RANGES))


def as_dates(column, pattern):
    return lambda frame: frame.assign(**{column: pd.to_datetime(frame[column], format=pattern)})


@pytest.mark.parametrize(
    ("name", "words", "change"),
    [
        ("day first", "convert the column to dates", as_dates("date", "%d/%m/%Y")),
        ("dates that fit no format", "convert the column to dates", as_dates("date", "%Y d%j")),
        ("unread dates beside others", "convert them to dates", as_dates("Datum", "%Y d%j")),
        ("a share and its bond", "keep one kind of row", lambda it: it[it["series"] == "EQ"]),
        (
            "a vendor's splits",
            "drop the column of splits",
            lambda it: it.drop(columns="Split Ratio"),
        ),
        ("yesterday's close as the open", "drop the other", lambda it: it.drop(columns="<OPEN>")),
        ("an adjusted close", "drop that column", lambda it: it.drop(columns="close")),
        (
            "symbols under an unknown word",
            "name them in a Symbol column",
            lambda it: it.rename(columns={"papier": "Symbol"}).sort_values(
                ["Symbol", "date"], ascending=[False, True]
            ),
        ),
        (
            "bid and ask",
            "head the columns to use",
            lambda it: it.rename(columns={"BidHigh": "High", "BidLow": "Low"}),
        ),
    ],
)
def test_the_change_advised_for_a_frame_gives_its_bars(name, words, change):
    content, _, _, bars, _ = CASES[name]
    message = fit_frame(frame_of(content))[1]
    assert words in message and "--" not in message
    last, told = fit_frame(change(frame_of(content)))
    assert (str(last), told) == (str(right(bars)[0]), "")
