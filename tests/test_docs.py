"""The manual's links lead somewhere, its examples run, and its reference matches the code.

The tutorial, the subscribers, the worked walk, the confirmation and the list of metrics are tested
beside what they describe, and tests/deploy checks the files that the deployment page installs.
"""

import doctest
import gzip
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import get_args
from urllib.request import ProxyHandler, build_opener

import click
import pytest
from click.testing import CliRunner
from pydantic import BaseModel

from streamfit.cli import main
from streamfit.engine.alerts.alert import Alert
from streamfit.engine.alerts.rule import Rule
from streamfit.engine.result import Flaw, Result
from streamfit.ingest.messages.record import Record
from streamfit.ingest.messages.shapes import Layout, shipped
from streamfit.pipeline.health import KINDS, Trouble
from streamfit.pipeline.refusal import Refusal
from streamfit.pipeline.status import Counts, Status
from streamfit.settings import Settings, sections
from streamfit.settings.feeds import Feed
from tests.support.daemon import environment
from tests.support.receiver import Receiver
from tests.support.vendors import Vendor, daily_bars
from tests.support.waiting import free_port, until

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = ["../README.md", *sorted(str(page.relative_to(DOCS)) for page in DOCS.rglob("*.md"))]
STOCKS = ROOT / "streamfit" / "data" / "stocks.csv.gz"


def text_of(page):
    """A page, by its path from docs/."""
    return (DOCS / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def prose(text):
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


def names(text):
    """The words that a text sets as code."""
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", prose(text)))))


def section(page, heading):
    return text_of(page).split(f"\n## {heading}\n")[1].partition("\n## ")[0]


def first_column(text):
    return re.findall(r"`([^`]+)`", " ".join(re.findall(r"(?m)^\| (.*?) \|", text)))


def keys(model):
    return {field.alias or name for name, field in model.model_fields.items()}


def commands():
    context = click.Context(main)
    return {name: main.get_command(context, name) for name in main.list_commands(context)}


def flags(command):
    return {flag for each in command.params for flag in each.opts if flag.startswith("--")}


def invoke(line):
    """Run a line of the manual in this process. A redirection of its output is left out."""
    done = CliRunner().invoke(main, shlex.split(line.partition(" > ")[0], comments=True)[1:])
    assert done.exit_code == 0, done.output
    return done


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = (DOCS / page).parent / path if path else DOCS / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", prose(target.read_text("utf-8")))
            anchors = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in anchors


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"(docs/{page})" not in text_of(PAGES[0])] == []


def test_the_pages_that_other_files_name_exist():
    files = [*ROOT.glob("streamfit/**/*.py"), *ROOT.glob("tests/**/*.py"), *ROOT.glob("config/*")]
    named = {
        page for file in files for page in re.findall(r"docs/([\w/]+\.md)", file.read_text("utf-8"))
    }
    assert named
    assert named <= set(PAGES)


def test_the_files_that_the_manual_names_exist():
    for page in PAGES:
        for path in re.findall(r"(?<![\w/])(?:deploy|config|tests)/[\w/.-]*\w", text_of(page)):
            assert path.startswith("deploy/secrets") or (ROOT / path).exists(), (page, path)


def test_every_command_and_flag_is_in_the_reference():
    page = "reference/commands.md"
    assert set(re.findall(r"(?m)^## `(\w+)`", text_of(page))) == set(commands())
    shared = names(section(page, "Flags for settings"))
    for name, command in commands().items():
        described = shared | names(section(page, f"`{name}`"))
        if name in ("fit", "publish"):
            described |= names(text_of("reference/files.md"))
        assert flags(command) <= described, name


@pytest.mark.parametrize("page", PAGES)
def test_the_commands_that_a_page_shows_have_those_flags(page):
    known = commands()
    for name, rest in re.findall(r"(?m)(?:^|`|\$ )streamfit (\w+)([^`#\n]*)", text_of(page)):
        if name in known:
            assert set(re.findall(r"--[\w-]+", rest)) <= flags(known[name]), (name, rest)


TABLES = {
    "feeds": (Feed, "feeds"),
    "ticks": (sections.TickFilter, "shapes"),
    "shapes": (Layout, "shapes"),
    "symbols": (sections.SymbolPattern, "settings"),
    "alerts": (Rule, "alerts"),
    "notify": (sections.Notify, "alerts"),
    "health": (sections.HealthSettings, "health"),
    "web": (sections.Web, "http"),
    "nats": (sections.Nats, "cluster"),
}
"""The tables of the settings that stand with their subject: the model and the reference page."""


def test_the_table_of_settings_has_all_the_others_with_their_defaults():
    defaults = {}
    for name, value in Settings().model_dump(mode="json").items():
        if name not in TABLES:
            nested = isinstance(Settings.model_fields[name].default, BaseModel)
            defaults |= {f"{name}.{k}": v for k, v in value.items()} if nested else {name: value}
    shown = {}
    for cell, default in re.findall(r"(?m)^\| (`.*?) \|(.*?)\|", text_of("reference/settings.md")):
        value = json.loads(default.strip(" `") or "null")
        shown |= dict.fromkeys(re.findall(r"`(.*?)`", cell), value)
    assert shown == defaults


@pytest.mark.parametrize(
    ("wanted", "page"),
    [
        *[(keys(model), f"reference/{page}.md") for model, page in TABLES.values()],
        (keys(Record) | keys(Refusal) | keys(Counts) | keys(Trouble), "reference/messages.md"),
        (set(KINDS), "reference/health.md"),
        (set(shipped()), "reference/shapes.md"),
        (set(get_args(Flaw)), "guides/flaws.md"),
    ],
)
def test_a_page_names_every_key_of_its_subject(wanted, page):
    assert wanted <= names(text_of(page))


@pytest.mark.parametrize("model", [Result, Alert, Status])
def test_a_table_of_fields_is_its_model(model):
    heading = model.__name__.removesuffix("s") + "s"
    assert set(first_column(section("reference/messages.md", heading))) == keys(model)


def test_the_table_of_topics_is_the_codes():
    topics, symbol = Settings().topics, "<symbol>"
    shown = first_column(text_of("reference/messages.md").partition("\n## ")[0])
    assert shown == [
        topics.ticks(symbol),
        topics.result(symbol, "<window>"),
        topics.alert(symbol, "<rule>"),
        topics.status,
        topics.rejected,
        Settings().topic_of(Feed(source="ws://127.0.0.1", shape="<shape>")),
    ]


def test_the_table_of_routes_is_the_servers():
    source = "".join(file.read_text("utf-8") for file in ROOT.glob("streamfit/web/**/*.py"))
    public = re.findall(r'(?:web\.get|stream)\("(/(?!_/)[^"]*)"', source)
    assert set(first_column(section("reference/http.md", "Routes"))) == set(public)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")])
def test_the_example_settings_are_valid(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("notify_url").write_text("json://127.0.0.1")
    Path("heartbeat_url").write_text("http://127.0.0.1")
    for block in blocks(page, "toml"):
        assert Settings.model_validate(tomllib.loads(block)) != Settings()


@pytest.mark.parametrize("page", [page for page in PAGES if ">>> " in text_of(page)])
def test_the_python_examples_print_what_they_show(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    failed, tried = doctest.testfile(str(DOCS / page), module_relative=False, encoding="utf-8")
    assert tried
    assert not failed


def test_the_example_shape_reads_the_example_message(pipeline):
    run = pipeline(**tomllib.loads(blocks("reference/shapes.md", "toml")[1]))
    run.publish("desk/any", blocks("reference/shapes.md", "json")[0].encode())
    assert run.bars("ABC") == [("2025-03-04", 105, 99, None, None)]


def test_the_example_tick_is_stored(pipeline):
    run = pipeline()
    run.send("ABC", blocks("reference/messages.md", "json")[0].encode())
    assert run.bars("ABC") == [("2024-03-01", 105, 99, 100, 103)]


def test_the_readmes_first_example_prints_what_it_shows(monkeypatch):
    monkeypatch.chdir(ROOT)
    command, _, shown = blocks("../README.md", "console")[0].partition("\n")
    assert invoke(command.removeprefix("$ ")).output == shown


def test_the_guides_commands_fit_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heading, *rows = gzip.decompress(STOCKS.read_bytes()).decode().splitlines()
    Path("market").mkdir()
    for symbol in ("AAPL", "IBM"):
        own = [row for row in rows if row.startswith(symbol)][-30:]
        Path("market", f"{symbol}.csv").write_text("\n".join([heading, *own]))
    shutil.copy("market/AAPL.csv", ".")
    outputs = [invoke(line).stdout for line in blocks("guides/files.md", "sh")[0].splitlines()]
    assert [len(each.splitlines()) - 1 for each in outputs] == [29 * 3, 3, 2]
    assert Path("aapl.png").stat().st_size


class Terminal:
    """Runs the manual's shell commands in one directory, with free ports for the default ones."""

    def __init__(self, directory, env=()):
        directory.mkdir()
        self.directory, self.broker, self.http = directory, free_port(), free_port()
        self._env = dict(env) | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "STREAMFIT_LISTEN": f"127.0.0.1:{self.broker}",
            "STREAMFIT_HTTP": f"127.0.0.1:{self.http}",
        }
        self._daemon = None

    def run(self, commands):
        process = self._open(commands, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        out, errors = process.communicate(timeout=180)
        assert process.returncode == 0, out + errors
        return out

    def start(self, command):
        log = self.directory / "log"
        with log.open("w") as file:
            self._daemon = self._open(command, stderr=file, start_new_session=True)
        until(lambda: '"online"' in log.read_text() or self._daemon.poll() is not None, "online")
        assert self._daemon.poll() is None, log.read_text()

    def kill(self):
        if self._daemon:
            with suppress(ProcessLookupError):
                os.killpg(self._daemon.pid, signal.SIGKILL)
            self._daemon.wait()

    def _open(self, commands, **options):
        commands = re.sub(r"mosquitto_.ub", rf"\g<0> -h 127.0.0.1 -p {self.broker}", commands)
        options |= {"cwd": self.directory, "env": environment(self._env), "text": True}
        return subprocess.Popen(["bash", "-ec", commands], **options)


@pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="needs mosquitto-clients")
def test_the_readmes_ticks_give_a_result(managed):
    terminal = managed(Terminal)
    terminal.start("streamfit run")
    result = json.loads(terminal.run(blocks("../README.md", "sh")[1]))
    assert (result["date"], result["n"]) == ("2024-03-04", 2)
    assert result["vol"] > 0


@pytest.mark.soak
def test_the_guides_desk_runs_and_takes_the_guides_cures(managed):
    vendor, receiver = managed(Vendor), managed(Receiver)
    vendor.bars = {
        "AAPL": daily_bars(900, weekends=False),
        "MSFT": daily_bars(901, weekends=False, swing=0.12),
        "BTC/USDT": daily_bars(900),
    }
    terminal = managed(Terminal, vendor.env)
    (terminal.directory / "desk.toml").write_text(blocks("guides/desk.md", "toml")[0])
    prepare, start, status, back_up, restore = blocks("guides/desk.md", "sh")
    prepare, urls = re.subn(r"'\w+://\S+'", "{}", prepare)
    assert urls == 2
    terminal.run(prepare.format(receiver.url, receiver.heartbeat_url))
    assert (len(receiver.notices), receiver.beats) == (1, 1)

    terminal.start(start)
    title, shown = blocks("guides/desk.md", "text")[0].strip().split("\n", 1)
    figures = re.compile(r"\d[\d.,]*\d|\bup\b|down")
    assert figures.sub("", receiver.expect(title)["message"]) == figures.sub("", shown)
    _, url = shlex.split(blocks("reference/http.md", "sh")[0].replace("8080", str(terminal.http)))
    fetch = build_opener(ProxyHandler({})).open
    assert until(lambda: json.load(fetch(url)), "AAPL's result")[0]["window"] == 60
    assert "MSFT: share-vol" in terminal.run(status)

    bars = "date,high,low\n2025-04-25,97,95\n2025-04-28,98,95\n2025-04-29,977.5,94.58\n"
    (terminal.directory / "ABC.csv").write_text(bars)
    terminal.run("streamfit publish ABC.csv\n" + "".join(blocks("guides/flaws.md", "sh")) + back_up)
    exported = (terminal.directory / "bars.csv").read_text()
    assert re.search(r"(?m)^ABC,2025-04-29,.*977\.5.*accepted", exported)

    fresh = managed(Terminal)
    fresh.start("streamfit run")
    (fresh.directory / "bars.csv").write_text(exported)
    assert fresh.run(restore + "streamfit export") == exported
