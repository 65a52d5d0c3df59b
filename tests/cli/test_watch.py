import json
import subprocess
from contextlib import contextmanager

import pytest

from streamfit import RollingFit
from tests.support.brokers import Mosquitto
from tests.support.daemon import COMMAND, environment
from tests.support.waiting import until

STATUS = {"state": "online", "settings": {"windows": [20, 60, 252]}, "warnings": ["a warning"]}
ALERT = {"symbol": "A", "rule": "high", "state": "raised", "condition": "vol(20) above 0.4"}
ALERT |= {"schema": 1, "value": 0.5, "level": 0.4}


def result(symbol, window=20, **fields):
    fit = RollingFit(window=window)
    for day in range(1, 25):
        newest = fit.update(f"2025-03-{day:02}", high=100 + day % 7 / 3, low=98 + day % 5 / 3)
    return newest.model_dump(mode="json") | {"symbol": symbol, "flaw": None} | fields


@contextmanager
def watching(broker, directory, *flags):
    out, err = directory / "out", directory / "err"
    command = [*COMMAND, "watch", "--broker", broker.url, *flags]
    with (
        out.open("w") as stdout,
        err.open("w") as stderr,
        subprocess.Popen(command, stdout=stdout, stderr=stderr, env=environment()) as process,
    ):
        try:
            yield out.read_text, err.read_text
        finally:
            process.terminate()
    assert process.returncode == 0, err.read_text()


def test_a_pipe_gets_sorted_results_and_standard_error_the_rest(mosquitto, peer, tmp_path):
    client, alert = peer(mosquitto, "nothing"), ALERT | {"since": "2025-03-24T10:00:00+00:00"}
    retained = {
        "status": STATUS,
        "results/A/20": result("A", vol=0.1),
        "results/B/20": result("B", vol=0.3, flaw="gap", flaw_date="2025-03-20"),
        "results/C/20": b"not ours",
        "alerts/A/high": alert,
    }
    client.publish_all([(f"streamfit/{key}", each) for key, each in retained.items()], retain=True)
    with watching(mosquitto, tmp_path, "--sort", "vol") as (out, err):
        until(lambda: "A: high raised" in err(), "the retained alert")
        client.publish("streamfit/alerts/A/high", alert | {"state": "clear"})
        until(lambda: "A: high cleared" in err(), "its clearing")
        for change in ({}, {"state": "clear", "value": None, "unknown": True}):
            client.publish("streamfit/alerts/A/high", alert | change)
        until(lambda: "A: high unknown" in err(), "its figure to go missing")
    assert [line.split()[0] for line in out().splitlines()] == ["symbol", "B", "A"]
    assert err().count("B: days are missing before 2025-03-20") == err().count("a warning") == 1


@pytest.mark.soak
@pytest.mark.parametrize("symbols", [5001, 12_000])
def test_through_a_default_mosquitto_it_shows_all_or_says_not(managed, peer, tmp_path, symbols):
    broker = managed(Mosquitto, "max_queued_messages 1000", persistence=False).start()
    counts = {"symbols": symbols, "results": 3 * symbols, "raised": 0, "flawed": 0}
    messages = [("streamfit/status", STATUS | {"counts": counts})]
    for window in (20, 60, 252):
        text = json.dumps(result("NAME", window), separators=(",", ":"))
        for name in map("S{}".format, range(symbols)):
            messages.append((f"streamfit/results/{name}/{window}", text.replace("NAME", name)))
    peer(broker, "nothing").publish_all(messages, retain=True)
    with watching(broker, tmp_path) as (out, err):
        until(lambda: "a warning" in err(), "the end of the retained messages")
    shown = len(out().splitlines()) - 1
    assert (shown < 3 * symbols) == (f"It sent {shown:,} of {3 * symbols:,} results" in err())
