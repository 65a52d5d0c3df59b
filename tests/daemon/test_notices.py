"""Notices and the log's warnings, through a real daemon."""

from tests.support.bars import day
from tests.support.daemon import streamfit
from tests.support.receiver import SECRET, Receiver
from tests.support.waiting import until

RULE = '[[alerts]]\nname = "wild"\nfield = "vol_parkinson"\nwindow = 1\nabove = 0.5\n'


def bar(x, spread):
    return {"date": str(day(x)), "high": 100 + spread, "low": 100}


def test_a_notice_outlasts_a_failing_receiver_a_kill_and_a_hang(daemon, peer, managed):
    receiver = managed(Receiver)
    receiver.fail()
    config = f'{RULE}[[notify]]\nurl = "{receiver.url}?rto=600"\n'
    service = daemon(windows=[1], config=config, env={"STREAMFIT_LOG_LEVEL": "debug"}).start()
    client = peer(service)
    client.send("A", [bar(0, 1), bar(1, 9)])
    assert "HTTP status 500" in service.wait_for("notice not sent")["reason"]
    service.kill()

    receiver.hang()
    before = receiver.attempts
    service.start()
    until(lambda: receiver.attempts > before, "an attempt that hangs")
    client = peer(service)
    client.send("A", bar(2, 1))
    client.expect("streamfit/alerts/A/wild", state="clear")
    service.stop()

    receiver.recover()
    service.start()
    receiver.expect("A: wild cleared")
    assert receiver.titles == ["A: wild raised", "A: wild cleared"]
    assert "is 82.2% on 1990-01-02, above 50%" in receiver.notices[0]["message"]
    assert len(service.events("alert raised")) == len(service.events("alert cleared")) == 1

    storm = [bar(x, 9) | {"symbol": f"S{n}"} for n in range(50) for x in (0, 1)]
    peer(service).send("all", storm)
    receiver.expect("50 alerts raised, 0 cleared")
    assert len(receiver.notices) == 3
    assert SECRET not in service.log
    assert not any(SECRET.encode() in each.read_bytes() for each in service.state.glob("*.*"))


def test_the_log_warns_of_a_level_a_flaw_a_spelling_and_a_feed(daemon, peer):
    service = daemon(config='[[alerts]]\nname = "r"\nwindow = 3\nabove = 40').start()
    assert "means 4,000%; for 40%, write 0.4" in service.wait_for("unlikely level")["reason"]
    client = peer(service)
    client.send("btc", [bar(x, 1) for x in range(5)], bar(40, 1), bar(40, 2), bar(41, 1))
    client.send("BTC", bar(0, 1), bar(1, 1) | {"close": 5000})
    client.barrier()
    [flaw], [similar] = service.events("flaw"), service.events("similar symbols")
    assert (flaw["symbol"], flaw["flaw"]) == ("btc", "gap")
    assert "streamfit publish" in flaw["cure"]
    assert (similar["symbol"], similar["held"]) == ("BTC", "btc")
    assert "5000" in service.wait_for("check the feed")["reason"]


def test_a_wrong_url_stops_the_start(daemon):
    done = streamfit(*daemon(config=f'[[notify]]\nurl = "slakc://{SECRET}"').arguments)
    assert done.returncode == 1
    assert "notify 1: Apprise cannot use this URL" in done.stderr
    assert SECRET not in done.stderr


def test_a_dead_broker_is_told_and_stops_the_heartbeat(daemon, managed, mosquitto):
    hook = managed(Receiver)
    health = f'notify_after = 3\nheartbeat_url = "{hook.heartbeat_url}"\nheartbeat_every = 0.1'
    service = daemon(mosquitto, config=f"[health]\n{health}\n{hook.config}").start()
    until(lambda: hook.beats, "a heartbeat")
    mosquitto.kill()
    until(lambda: hook.titles and hook.titles[-1].endswith(": broker trouble"), "the trouble")
    beats, told = hook.beats, hook.notices[-1]["message"]
    assert told.startswith("Cause: ") and "\nCure: " in told and "\nSince 2" in told
    before = len(service.events("disconnected"))
    until(lambda: len(service.events("disconnected")) > before, "another attempt to connect")
    assert hook.beats == beats
    mosquitto.start()
    until(lambda: hook.titles[-1].endswith(": broker trouble has ended"), "its end")
    until(lambda: hook.beats > beats, "the heartbeat's return")
    assert SECRET not in service.log
