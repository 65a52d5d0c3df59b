"""The supervisor over real processes, in which a script stands for the feed."""

import asyncio
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from streamfit.errors import StreamfitError
from streamfit.feed import child, prerequisites, supervisor
from streamfit.feed.supervisor import Supervisor, keep_running
from streamfit.pipeline.health import Health
from streamfit.runtime.backoff import Backoff
from streamfit.settings import Settings
from tests.support.waiting import until

COMMAND = (sys.executable, str(Path(__file__).with_name("scripted_child.py")))
WORKS = "report(None, None)\n"
AWAY = "report(None, Problem('vendor away', 'wait'))\n"
DELISTED = "report('A', Problem('no bars', 'check it'))\n"


@pytest.fixture(autouse=True)
def scripted(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(supervisor, "_COMMAND", COMMAND)
    monkeypatch.setattr(supervisor, "Backoff", lambda **_: Backoff(0.01, 0.01))


@pytest.fixture
def health():
    return Health()


@pytest.fixture
async def start():
    """Run a coroutine as a task, which ends with the test and leaves no process."""
    tasks = []
    yield lambda work: tasks.append(asyncio.create_task(work)) or tasks[-1]
    for task in tasks:
        await cancel(task)
    assert processes() == {}


async def cancel(task):
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


async def eventually(condition):
    async with asyncio.timeout(90):
        while not (value := condition()):
            await asyncio.sleep(0.02)
    return value


def feeds(settings=None, **scripts):
    """Settings with a feed for each `source=(symbol, script)`."""
    for symbol, script in scripts.values():
        Path(symbol).write_text(script)
    tables = [{"source": source, "symbols": each[0]} for source, each in scripts.items()]
    return Settings.model_validate({"feeds": tables} | (settings or {}))


def processes():
    """By the feed's name."""
    found = {}
    for each in psutil.Process().children():
        with suppress(psutil.Error):
            if COMMAND[-1] in (command := each.cmdline()):
                found[command[-1]] = each
    return found


def causes(health):
    return {each.key: each.cause for each in health.troubles}


async def test_reports_become_troubles_and_prints_do_not(start, health, capfd):
    noise = 'print(\'{"symbol": null, "problem": null}\', flush=True)\n'
    logs = "from streamfit.runtime.logs import log; log.warning('hello')\n"
    settings = feeds(binance=("A", logs + AWAY + noise + DELISTED))
    task = start(Supervisor(settings, health).run())
    await eventually(lambda: len(health.troubles) == 2)
    assert [(each.key, each.cause, each.cure) for each in health.troubles] == [
        (("feed", "binance"), "vendor away", "wait"),
        (("symbol", "A from binance"), "no bars", "check it"),
    ]
    assert os.getsid(processes()["binance"].pid) != os.getsid(0)
    await cancel(task)
    assert Path("A.drained").exists()
    assert len(health.troubles) == 2, "a stop is no recovery"
    (line,) = [each for each in capfd.readouterr().err.splitlines() if "hello" in each]
    assert json.loads(line).items() >= {"feed": "binance", "level": "warning"}.items()


async def test_a_feed_gets_its_login_in_private_and_no_other_secret(start, health):
    secrets = {"mqtt": {"username": "u", "password": "hunter2"}, "web": {"token": "hunter3"}}
    script = "report(None, Problem(f'{settings.mqtt.read_password()} {settings.web.token}', ''))"
    start(Supervisor(feeds(secrets, yahoo=("A", script)), health).run())
    assert (await eventually(lambda: health.troubles))[0].cause == "hunter2 None"
    process = processes()["yahoo"]
    assert "hunter" not in str([process.cmdline(), process.environ().values()])


async def test_a_killed_feed_keeps_its_troubles_until_the_next_one_works(start, health):
    start(Supervisor(feeds(binance=("A", WORKS + DELISTED)), health).run())
    await eventually(lambda: health.troubles)
    seen = []
    health.listeners.append(lambda: seen.append(causes(health).get(("feed", "binance"))))
    Path("A").write_text(AWAY + WORKS + "report('A', None)")
    processes()["binance"].kill()
    await eventually(lambda: not health.troubles)
    assert seen == ["the feed binance was ended by a signal (Killed)", "vendor away", None, None]


@pytest.mark.parametrize(
    ("script", "cause", "cure"),
    [
        (AWAY + "raise StreamfitError('vendor away')", "vendor away", "wait"),
        ("raise KeyError('s3cret')", "it crashed with KeyError", "traceback"),
        ("import os; os.write(report.args[0], bytes(10**5))", "run (ValueError)", "started again"),
        ("import os; os._exit(3)", "the feed yahoo ended with status 3", "started again"),
    ],
)
async def test_a_feed_that_ends_says_why_and_is_tried_again(start, health, script, cause, cure):
    start(Supervisor(feeds(yahoo=("A", script)), health).run())
    first = await eventually(lambda: processes().get("yahoo"))
    await eventually(lambda: processes().get("yahoo", first) != first)
    (trouble,) = health.troubles
    assert trouble.cause.endswith(cause) and cure in trouble.cure


@pytest.mark.soak
async def test_a_feed_that_hangs_is_replaced(start, health, monkeypatch):
    script = f"def again():\n {AWAY} loop.call_later(0.5, again)\nagain()"
    start(Supervisor(feeds(yahoo=("A", script)), health).run())
    await eventually(lambda: health.troubles)
    monkeypatch.setattr(child, "SILENT_SECONDS", 4)
    first = processes()["yahoo"]
    await asyncio.sleep(7)
    assert first.is_running(), "one that goes on reporting does not hang"
    first.suspend()
    await eventually(lambda: "hung for 4 s" in health.troubles[0].cause)
    await eventually(lambda: processes().get("yahoo", first) != first)
    assert not first.is_running()


@pytest.mark.soak
async def test_a_feed_that_keeps_dying_soon_after_it_works_has_one_lasting_trouble(start, health):
    script = "open('starts', 'a').write('x')\n" + WORKS + "import os; os._exit(1)"
    ends = []
    health.listeners.append(lambda: health.troubles or ends.append(1))
    start(Supervisor(feeds(yahoo=("A", script)), health).run())
    await eventually(lambda: Path("starts").exists() and len(Path("starts").read_text()) > 4)
    assert len(ends) == 1 and health.troubles


async def test_only_feeds_that_changed_are_restarted(start, health):
    before = feeds(yahoo=("Y", AWAY), binance=("A", AWAY + DELISTED), okx=("O", AWAY))
    running = Supervisor(before, health)
    start(running.run())
    await eventually(lambda: len(health.troubles) == 4)
    old = processes()
    running.follow(feeds(yahoo=("Y", AWAY), binance=("B", ""), kraken=("K", AWAY)))
    await eventually(lambda: ("feed", "kraken") in causes(health))
    assert set(causes(health)) == {("feed", name) for name in ("yahoo", "binance", "kraken")}
    assert set(processes()) == {"yahoo", "binance", "kraken"}
    assert processes()["yahoo"] == old["yahoo"] and processes()["binance"] != old["binance"]
    assert {each.stem for each in Path().glob("*.drained")} == {"A", "O"}


async def test_a_changed_feed_keeps_the_troubles_of_the_symbols_that_it_still_lists(start, health):
    def listing(*symbols):
        return Settings.model_validate({"feeds": [{"source": "binance", "symbols": symbols}]})

    Path("X").write_text(DELISTED + DELISTED.replace("'A'", "'B'"))
    Path("Y").write_text(AWAY)
    running = Supervisor(listing("X", "A", "B"), health)
    start(running.run())
    await eventually(lambda: len(health.troubles) == 2)
    running.follow(listing("Y", "A"))
    await eventually(lambda: ("feed", "binance") in health)
    assert set(causes(health)) == {("feed", "binance"), ("symbol", "A from binance")}
    running.follow(Settings())
    await eventually(lambda: not health.troubles)


async def test_an_unforeseen_error_in_starting_a_feed_is_a_trouble_and_is_outlasted(
    start, health, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(asyncio, "create_subprocess_exec", None)
        start(Supervisor(feeds(yahoo=("A", WORKS)), health).run())
        await eventually(lambda: health.troubles)
        assert causes(health) == {("feed", "yahoo"): "the feed yahoo cannot be run (TypeError)"}
    await eventually(lambda: not health.troubles)


async def test_a_node_that_gives_a_feed_up_drops_its_troubles(start, health):
    settings = feeds(binance=("A", AWAY + DELISTED))
    task = start(keep_running(settings, settings.feeds[0], health))
    await eventually(lambda: len(health.troubles) == 2)
    await cancel(task)
    assert health.troubles == []


def test_a_feed_outlasts_a_hang_up_and_ends_when_its_pipe_closes():
    settings = feeds(yahoo=("A", WORKS))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "yahoo"], bufsize=0, **pipes) as process:
        process.stdin.write(child.briefing(settings, settings.feeds[0]))
        until(lambda: process.stdout.readline().strip())
        process.send_signal(signal.SIGHUP)
        process.stdout.close()
        process.stdin.close()
        assert process.wait(60) == 0
    assert Path("A.drained").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"source": "binanse", "symbols": "A"}, "did you mean binance"),
        ({"source": "base", "symbols": "A"}, "is not yahoo"),
        ({"source": "ws://127.0.0.1:9", "send": "${NO_SUCH_KEY}"}, "NO_SUCH_KEY is not set"),
    ],
)
def test_a_feed_that_cannot_run_is_refused_at_once(health, table, message):
    with pytest.raises(StreamfitError, match=message):
        Supervisor(Settings.model_validate({"feeds": table}), health)


def test_a_missing_library_is_refused_with_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    with pytest.raises(StreamfitError, match=r"feeds \(yahoo\).*pip install '\.\[yahoo\]'"):
        prerequisites.check(feeds(yahoo=("A", "")))
