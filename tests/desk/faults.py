"""What can befall a desk. Each function causes one fault, moves the market meanwhile, and ends it.

A fault that lasts is held until a person would know of it: `noticed` and `silenced` fail if that
never happens. What is no fault of the service's runs under `untold`. None of them mends anything:
they only take the cause away, or start a process again as systemd would.
"""

import re
import shutil
import signal
import time
from contextlib import contextmanager, suppress
from datetime import timedelta

import psutil

from streamfit.mqtt.embedded.broker import nats_server
from tests.desk.market import CALENDARS, PRICES, SHARES
from tests.desk.rig import BEAT_EVERY, NOTIFY_AFTER, feed_processes, wait_until_none

SILENCE = 6 * BEAT_EVERY
"""Seconds with no heartbeat for it to count as stopped."""


@contextmanager
def noticed(desk, words, meanwhile=lambda: None):
    """After the block, wait for a notice of a trouble that matches this pattern."""
    before = len(desk.told)
    yield
    desk.market.trade()

    def untold():
        meanwhile()
        told = desk.told[before:]
        return not re.search(words, " ".join(told)) and f"no notice of {words!r} in {told}"

    wait_until_none(untold)


def silenced(desk):
    """Wait until the heartbeat has stopped."""

    def beating():
        before = desk.heartbeats.beats
        time.sleep(SILENCE)
        return desk.heartbeats.beats > before and "the heartbeat goes on"

    wait_until_none(beating)


@contextmanager
def untold(desk):
    """During the block, and for long enough after, no trouble is told and the heart beats."""
    before = len(desk.told)
    yield
    desk.await_results()
    desk.await_beats(round(1.25 * NOTIFY_AFTER / BEAT_EVERY))
    assert desk.told[before:] == []


def quiet_spell(desk):
    with untold(desk):
        for _ in range(2):
            desk.market.trade()
            desk.await_results()


def daemon_killed(desk):
    feeds = feed_processes(*desk.daemons)
    desk.market.trade()
    time.sleep(desk.rng.uniform(0, 0.4))  # to some point in a poll or a commit
    for daemon in desk.daemons:
        daemon.kill()
    silenced(desk)
    for daemon in desk.daemons:
        daemon.start(wait=False)
    wait_until_none(lambda: [name for name, each in feeds.items() if _runs(each)])


def node_killed(desk):
    """The other node takes over its feeds and partitions, before it is back."""
    node = desk.rng.choice(desk.daemons)
    node.kill()
    desk.market.trade()
    desk.await_results()
    node.start()


def jetstream_killed(desk):
    with noticed(desk, "NATS"):
        desk.jetstream.kill()
    silenced(desk)
    desk.jetstream.start()


def broker_killed(desk):
    with noticed(desk, "broker"):
        if desk.broker:
            desk.broker.kill()
        else:
            desk.broker_program.unlink()
            desk.kill_embedded_broker()
    silenced(desk)
    if desk.broker:
        desk.broker.start()
    else:
        desk.broker_program.symlink_to(nats_server())


def queue_lost(desk):
    """The broker confirms the feeds' newest ticks, and loses them with all else that it holds."""
    with noticed(desk, "session"):
        for daemon in desk.daemons:
            daemon.process.send_signal(signal.SIGSTOP)
        for symbol in CALENDARS:
            desk.market.rewrite(symbol, desk.market.closed_day(symbol))
        desk.await_polls(SHARES[0])
        if desk.broker:
            desk.broker.kill()
            (desk.broker.directory / "mosquitto.db").unlink(missing_ok=True)
            desk.broker.start()
        else:
            desk.kill_embedded_broker()
            shutil.rmtree(desk.daemons[0].state / "broker" / "jetstream")
        for daemon in desk.daemons:
            daemon.process.send_signal(signal.SIGCONT)


def feed_killed(desk):
    """As by a shortage of memory: each new process dies too, before it can work."""
    name = desk.rng.choice(["binance", "yahoo"])

    def kill():
        if process := feed_processes(*desk.daemons).get(name):
            with suppress(psutil.NoSuchProcess):
                process.kill()

    with noticed(desk, name, meanwhile=kill):
        kill()


def disk_full(desk):
    """If the embedded broker is the first to fail, it is the notice's cure that names the space."""
    with noticed(desk, "disk|free space", meanwhile=desk.market.trade):
        desk.daemons[0].fill_disk()
    silenced(desk)
    desk.daemons[0].free_disk()


def restored(desk):
    """The backup is from just after the last restore, or from the start."""
    desk.daemons[0].stop()
    desk.put_back()
    desk.market.trade()
    desk.daemons[0].start(wait=False)
    desk.settle()
    desk.back_up()


def clock_behind(desk):
    """Half the time it is so from the daemon's start, which then refuses the newest days."""
    with noticed(desk, "clock"):
        at_boot = desk.daemons if desk.rng.random() < 0.5 else []
        for daemon in at_boot:
            daemon.kill()
        desk.clock.set(-desk.rng.choice([10, 400]))
        for daemon in at_boot:
            daemon.start(wait=False)
    desk.clock.set(0)


def clock_ahead(desk):
    with noticed(desk, "clock"):
        desk.clock.set(desk.rng.choice([10, 400]))
    desk.clock.set(0)


def vendor_down(desk):
    with noticed(desk, "binance"):
        desk.vendor.refusal = (desk.rng.choice([500, 502, 503]), {})
    silenced(desk)
    desk.vendor.refusal = None


def vendor_rewrites(desk):
    """One of the days may have a mend, which then gives way."""
    market = desk.market
    with untold(desk):
        for symbol in CALENDARS:
            market.rewrite(symbol, market.closed_day(symbol))
        if market.mends and desk.rng.random() < 0.5:
            market.rewrite(*desk.rng.choice(list(market.mends)))


def vendor_withdraws(desk):
    """A Sunday's row comes and goes, and must go. A trading day goes and comes, and must stay."""
    market, symbol = desk.market, desk.rng.choice(SHARES)
    newest = max(market.bars[symbol])
    sunday = newest - timedelta(newest.weekday() + 1)
    with untold(desk):
        market.extra = {(symbol, sunday): market.bars[symbol][newest]}
        market.serve()
        desk.await_polls(symbol)
        market.extra = {(each, market.closed_day(each)): None for each in CALENDARS}
        market.trade()
        desk.await_polls(symbol, 3)
    market.extra = {}
    market.serve()


def receiver_fails(desk):
    """It has an alert to take, which it gets afterwards."""
    market, receiver = desk.market, desk.receiver
    before = len(receiver.notices)
    receiver.fail(desk.rng.choice([500, 503]))
    market.rising = not market.rising
    market.trade()
    silenced(desk)
    receiver.recover()
    word = "raised" if market.rising else "cleared"
    wait_until_none(lambda: word not in str(receiver.notices[before:]) and "the alert is lost")


def mended(desk):
    """A person replaces or deletes a day, which the vendor goes on sending."""
    market, symbol = desk.market, desk.rng.choice(list(CALENDARS))
    day = market.closed_day(symbol)
    bar = open, high, low, close = market.bars[symbol][day]
    with untold(desk):
        if desk.rng.random() < 0.3:
            market.mends[symbol, day] = bar, None
            desk.fix(symbol, day, "--delete")
        else:
            market.mends[symbol, day] = bar, (mend := [open, round(high + 1, 2), low, close])
            desk.fix(symbol, day, *(f"--{k}={v}" for k, v in zip(PRICES, mend, strict=True)))


def _runs(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


_ANYWHERE = [
    *(quiet_spell, mended, daemon_killed, broker_killed, queue_lost, feed_killed),
    *(clock_behind, clock_ahead, vendor_down, vendor_rewrites, vendor_withdraws, receiver_fails),
]
OF_A_DAEMON = [*_ANYWHERE, disk_full, restored]
OF_A_CLUSTER = [*_ANYWHERE, node_killed, jetstream_killed]
