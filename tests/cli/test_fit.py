"""`streamfit fit`: flaws, several processes, and the output's encoding."""

import csv
import io
import json
import os
import re
import subprocess
import sys
from datetime import date, timedelta
from itertools import groupby

import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

import streamfit
from streamfit.cli import main
from streamfit.cli.display.parallel_fit import Task
from streamfit.cli.flags.files import load
from streamfit.engine.bar import Bar
from streamfit.engine.spec import Spec
from streamfit.ingest.files import ReadOptions
from streamfit.settings import Settings
from tests.support.bars import real
from tests.support.waiting import until

COMMAND = [sys.executable, "-m", "streamfit", "fit"]


def table(symbols, days=30, weekends=False, spoil=lambda at: 1):
    dates = (date(2010, 1, 4) + timedelta(at) for at in range(2 * days))
    dates = [day for day in dates if weekends or day.weekday() < 5][:days]
    return "symbol,date,high,low\n" + "".join(
        f"{symbol},{day},{(101 + at % 3) * spoil(at)},{99 + at % 3}\n"
        for symbol in symbols
        for at, day in enumerate(dates)
    )


def fit(text, *flags):
    return CliRunner().invoke(main, ["fit", "-", *flags], input=text, catch_exceptions=False)


def newest(done):
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("style", ["table", "csv"])
def test_each_flaw_is_told_once_with_a_cure_for_a_file(style):
    done = fit(table(["AA", "ZZ"], spoil=lambda at: 3 if at == 20 else 1), "--format", style)
    cure, *places = done.stderr.splitlines()
    assert cure.startswith("Warning: spike:") and "correct or delete its row" in cure
    assert places == ["  AA: 2010-02-01", "  ZZ: 2010-02-01"]
    assert "streamfit fix" not in done.output


def test_a_split_on_a_day_with_no_bar_counts_from_the_next():
    text = "date,high,low,split\n2025-03-07,102,98,\n2025-03-08,,,2\n2025-03-10,51,49,\n"
    assert newest(fit(text, "--format", "jsonl"))["path_nu"] == 0


@pytest.mark.parametrize(
    "style", ["table", *(pytest.param(it, marks=pytest.mark.soak) for it in ("csv", "jsonl"))]
)
def test_several_processes_write_what_one_does(style):
    symbols = ["A", "A-LONGER-NAME", *(f"S{number}" for number in range(9))]
    text = table(symbols, spoil=lambda at: 3 if at == 20 else 1)
    one, two = (fit(text, "--format", style, "--jobs", jobs) for jobs in "12")
    assert (two.exit_code, two.stdout, two.stderr) == (0, one.stdout, one.stderr)
    assert one.stdout.count("\n") >= len(symbols) * 29 * 3


@pytest.mark.soak
def test_several_processes_write_the_same_last_rows():
    one, two = (fit(market(), "--last", "--window", "5", "--jobs", jobs) for jobs in "12")
    assert (two.stdout, two.stderr) == (one.stdout, one.stderr)


@pytest.mark.soak
@pytest.mark.parametrize("end", ["kill", "hang up"])
def test_no_process_outlives_the_command(tmp_path, end):
    (path := tmp_path / "a.csv").write_text(table(range(20), 500))
    with subprocess.Popen(
        [*COMMAND, path, "--jobs", "2"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.read(50_000)
        children = psutil.Process(process.pid).children()
        assert len(children) >= 2
        if end == "kill":
            process.kill()
        else:
            process.stdout.close()
            assert (process.wait(), process.stderr.read()) == (0, b"")

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(ended, children)))


@pytest.mark.parametrize(
    ("variables", "written"),
    [
        ({"PYTHONIOENCODING": "cp1252"}, rb"\u8305\u53f0"),
        ({"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}, "茅台".encode()),
    ],
    ids=["chosen", "the system's"],
)
def test_a_legacy_code_page_does_not_stop_a_foreign_symbol(variables, written):
    done = subprocess.run(
        [*COMMAND, "-", "--format", "csv"],
        input=table(["茅台"], 3).encode(),
        env=os.environ | variables,
        capture_output=True,
        check=True,
    )
    assert written in done.stdout


def market():
    """Symbols of 1, 2, 3, 12 and 330 bars, with splits, a spike, a gap and a last day of each."""
    rows = ["symbol,date,high,low,open,close,split"]
    spans = {"ONE": 1, "TWO": 2, "THREE": 3, "YOUNG": 12, "OLD": 330, "LAST-SPLIT": 330, "A,B": 330}
    for number, (symbol, count) in enumerate(spans.items()):
        ticks = real("IBM")[400 * number :][:count]
        splits = {"OLD": (20, 200, 326), "LAST-SPLIT": (329,), "TWO": (1,)}.get(symbol, ())
        for at, tick in enumerate(ticks):
            unit = 2 ** sum(at < split for split in splits)
            high, low, open, close = (tick[it] * unit for it in ("high", "low", "open", "close"))
            if symbol == "A,B" and at == 322:
                high *= 3
            if not (symbol == "OLD" and 305 < at < 318):
                split = 2 if at in splits else ""
                rows.append(f'"{symbol}",{tick["date"]},{high},{low},{open},{close},{split}')
    return "\n".join(rows)


@pytest.mark.parametrize("style", ["table", "csv", "jsonl"])
def test_last_gives_the_last_rows_of_a_whole_fit(style):
    flags = ["--format", style, "--window", "5", "--window", "20"]
    whole, last = fit(market(), *flags), fit(market(), *flags, "--last")
    lines = whole.stdout.splitlines()
    heading = [] if style == "jsonl" else [lines.pop(0)]
    symbols = groupby(lines, lambda line: re.search("[A-Z][-,A-Z]*[A-Z]", line)[0])
    assert last.stdout.splitlines() == heading + [it for _, rows in symbols for it in [*rows][-2:]]
    assert "spike" in last.stderr and "gap" in last.stderr
    assert last.stderr.startswith("There are no results for 'ONE':")


@pytest.mark.parametrize("scale", ["log", "price"])
def test_last_is_right_on_every_day(scale):
    """`steps` is seldom above 0, and depends on the day before."""
    bars = [Bar(date.fromisoformat(it["date"]), it["high"], it["low"]) for it in real("FB")[:60]]
    task = Task("FB", Spec((3, 20), scale), bars, frozenset(), last=False)
    whole = list(task.results())
    assert any(result.steps for results in whole for result in results)
    for count, results in enumerate(whole, 1):
        assert list(task._replace(bars=bars[:count], last=True).results()) == [results]


def test_csv_has_the_values_of_json_lines():
    text = table(['"null, ""[x]"""', "=A"], 25)
    rows = csv.DictReader(fit(text, "--format", "csv").stdout.splitlines())
    for row, line in zip(rows, fit(text, "--format", "jsonl").stdout.splitlines(), strict=True):
        result = json.loads(line)
        assert row.pop("symbol") == result.pop("symbol").replace("=", "'=")
        for name, value in result.items():
            cell = row[name]
            assert value == (cell if isinstance(value, str) else json.loads(cell or "null"))


EXPORT = """symbol,date,open,high,low,close,split,mend
A,2025-03-03,,101,99,,,accepted
A,2025-03-04,,105,99,,,from=200.0/99.0// to=105.0/99.0//
A,2025-03-05,,,,,,from=200.0/99.0// to=none
A,2025-03-06,,101,99,,,nonsense
B,2025-03-05,,,,,,from=200.0/99.0// to=none
"""


def test_an_exports_mends_are_read(tmp_path):
    (path := tmp_path / "a.csv").write_text(EXPORT)
    read = load(str(path), ReadOptions(), Settings())
    texts = {symbol: [it.text() for it in mends] for symbol, mends in read.mends.items()}
    cells = [line.rpartition(",")[2] for line in EXPORT.splitlines()]
    assert texts == {"A": cells[1:4], "B": cells[5:]}
    assert ([row.line for row in read.skipped], len(read.bars["A"]), read.warnings) == ([5], 2, [])
    path.write_text(EXPORT.replace("split", "volume"))
    assert load(str(path), ReadOptions(), Settings()).mends == {}


def test_help_imports_no_command():
    code = "from streamfit.cli import main; import sys; main(['-h'], standalone_mode=False); "
    said = subprocess.check_output([sys.executable, "-c", code + "print(*sys.modules)"], text=True)
    assert all(f"\n  {name} " in said for name in main.list_commands(None))
    assert "streamfit.cli." not in said and "streamfit.settings" not in said


@pytest.mark.parametrize("flags", [(), ("--last",)])
def test_a_day_that_an_export_accepts_is_no_flaw(flags):
    rows = table(["A"], spoil=lambda at: 3 if at == 29 else 1).split()[1:]
    text = "symbol,date,high,low,open,close,split,mend\n" + "\n".join(f"{it},,,," for it in rows)
    for mend, flaw in (("", "spike"), ("accepted", None)):
        assert newest(fit(text + mend, "--format", "jsonl", *flags))["flaw"] == flaw
        fitted = streamfit.fit(pd.read_csv(io.StringIO(text + mend)))
        assert fitted["flaw"].fillna("").iloc[-1] == (flaw or "")
