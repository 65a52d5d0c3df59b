"""A backup made by `export` restores whole, with no flag that repeats the daemon's settings."""

import json
import os
import pwd
import shutil
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from click.testing import CliRunner

from streamfit.cli import main
from streamfit.daemon.state_dir import open_for_writing
from tests.support.bars import BASE, real
from tests.support.pipeline import Pipeline

SPLIT = {"date": "2025-03-10", "high": 26.5, "low": 25.25, "open": 26, "close": 26.125, "split": 4}
ODD = [
    "EUR/USD",
    "=1+1",
    'a,"b"\r\nc',
    "BRK.B",
    " padded ",
    "0700",
    "NA",
    "null",
    "7203",
    "円",
    "#",
]
TICKS = {symbol: [*BASE, SPLIT] for symbol in ODD} | {
    "OIL": [tick | {"low": -37.63, "open": 0} for tick in BASE],
    "OIL spread": [tick | {"high": 0, "low": 0} for tick in BASE],
    "TINY": [tick | {"high": 1.25e-9, "low": 1e-9} for tick in BASE],
    "THOUSANDS": [tick | {"high": 1.234, "low": 1.125} for tick in BASE],
    "L" * 80: BASE,
    "WAITS": [*BASE, {"date": "2025-03-10", "split": 2}],
    "SKIPPED": [*BASE, {"date": "2025-03-08", "split": 0.5}, SPLIT],
    "NO BARS": [{"date": "2025-03-10", "split": 3}],
    "TRADES": [{"time": f"2025-03-0{day}T15:00Z", "price": day} for day in (3, 4, 5)],
}
CONFIG = """
limits.symbol_length = 80
symbols = [{match = "OIL*", scale = "price"}]
"""


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def results(client):
    return {topic: each for topic, each in client.latest.items() if "results" in topic and each}


@pytest.mark.parametrize("days", ["", pytest.param('calendar = "XNYS"', marks=pytest.mark.soak)])
def test_a_backup_beside_the_daemon_restores_whole(daemon, peer, tmp_path, days):
    first, second = (daemon(config=CONFIG + days).start(wait=False) for _ in range(2))
    for each in (first, second):
        each.wait_for("online")
    source, copy, file = peer(first), peer(second), tmp_path / "bars.csv"
    for symbol, ticks in TICKS.items():
        source.send("any", [tick | {"symbol": symbol} for tick in ticks])
    source.barrier()
    assert not source.on("streamfit/rejected")

    backup = invoke("export", "--state-dir", first.state).stdout_bytes
    assert b"\n'=1+1,2025-03-10,26.0,26.5,25.25,26.125,4.0\n" in backup
    assert b"\nNO BARS,2025-03-10,,,,,3.0\n" in backup
    file.write_bytes(backup)
    done = invoke("publish", file, "--broker", second.url)
    assert done.exit_code == 0 and "Skipped" not in done.stderr, done.stderr
    assert invoke("export", "--state-dir", second.state).stdout_bytes == backup
    copy.barrier()
    assert len(results(source)) == len(TICKS) - 1
    assert results(copy) == results(source)


def test_mends_and_acceptances_are_exported_restored_and_fitted(daemon, peer, tmp_path):
    first, second = (daemon(windows=[20]).start(wait=False) for _ in range(2))
    for each in (first, second):
        each.wait_for("online")
    source, copy, file = peer(first), peer(second), tmp_path / "bars.csv"
    fed = real("IBM")[:40]
    fed[35] = fed[35] | {"low": fed[35]["low"] / 2}
    polls = [tick | {"streamfit": "poll"} for tick in fed]
    mend = {"streamfit": "mend"}
    source.send("A", polls, {"date": fed[2]["date"], "split": 2})
    source.send("A", {"date": fed[35]["date"], "streamfit": "accept"})
    source.send("A", {key: fed[1][key] for key in ("date", "low")} | {"high": 999} | mend, polls)
    source.send("A", *({"date": fed[at]["date"], "delete": True} | mend for at in (2, 3, 4)))
    source.send("A", {"date": fed[3]["date"], "split": 3}, polls[4] | {"high": 500})
    source.send("EMPTY", fed[0], {"date": fed[0]["date"], "delete": True} | mend)
    source.barrier(20)
    assert not source.on("streamfit/rejected") and source.result("A", 20)["flaw"] is None

    backup = invoke("export", "--state-dir", first.state).stdout_bytes
    assert backup.startswith(b"symbol,date,open,high,low,close,split,mend\n")
    assert backup.count(b"from=") == 5 and backup.count(b",accepted\n") == 1
    file.write_bytes(backup)
    done = invoke("publish", file, "--broker", second.url, "--confirm")
    assert done.exit_code == 0 and "Skipped" not in done.stderr, done.stderr
    assert invoke("export", "--state-dir", second.state).stdout_bytes == backup
    for client in (source, copy):
        client.send("A", polls)
        client.barrier(20)
    exports = [invoke("export", "--state-dir", each.state).stdout for each in (first, second)]
    assert exports[0] == exports[1] and f"A,{fed[4]['date']},,,,," in exports[0]

    fitted = invoke("fit", file, "--window", 20, "--symbol", "A", "--format", "jsonl").stdout
    newest = json.loads(fitted.splitlines()[-1])
    assert (newest["vol"], newest["flaw"]) == (copy.result("A", 20)["vol"], None)


@contextmanager
def without_privilege():
    """Permissions do not bind root."""
    user = os.geteuid()
    os.seteuid(user or pwd.getpwnam("nobody").pw_uid)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.mark.parametrize("files", [["db"], ["db", "db-wal"], ["db", "db-wal", "db-shm"]])
def test_a_read_only_snapshot(tmp_path, files):
    """It was taken after a clean stop, or beside the daemon, with or without the log's index."""
    with TemporaryDirectory() as folder, open_for_writing(tmp_path) as database:
        run, snapshot = Pipeline(database), Path(folder)
        run.send("A", BASE)
        run.store.write_bars()
        run.store.commit()
        if files == ["db"]:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        wanted = invoke("export", "--state-dir", tmp_path).stdout
        for name in files:
            Path(shutil.copy(tmp_path / f"streamfit.{name}", snapshot)).chmod(0o444)
        snapshot.chmod(0o555)
        with without_privilege():
            done = invoke("export", "--state-dir", snapshot)
        assert (done.exit_code, done.stdout) == (0, wanted), done.stderr
        assert wanted.count("\n") == 1 + len(BASE) and len(list(snapshot.iterdir())) == len(files)
