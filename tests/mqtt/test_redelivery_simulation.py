"""The sequencer between a modelled broker and a modelled store, through random disturbances."""

import random
from collections import Counter

import pytest

from streamfit.mqtt import redelivery
from tests.support.sessions import (
    EmbeddedSession,
    MosquittoSession,
    NatsSession,
    OlderNatsSession,
    RabbitSession,
)

IN_TURN = [MosquittoSession, RabbitSession, EmbeddedSession]
KINDS = [*IN_TURN, NatsSession, OlderNatsSession]
LENGTHS = [200, pytest.param(2000, marks=pytest.mark.soak)]


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(redelivery, "_QUIET_SECONDS", -1)


class Simulation:
    """A tick is its symbol's letter and a value. As in the engine, the highest order wins."""

    def __init__(self, kind, seed, values):
        self.rng = rng = random.Random(seed)
        self.broker = kind(rng.choice([1, 3, 20]), rng.choice([0, 0, 700, 65_530]))
        self.symbols = "ABC"[: rng.randint(1, 3)]
        self.values = values
        self.sent, self.applied, self.receipts, self.state = [], [], [], None
        self.happened = Counter()
        self.start()
        if self.broker.last_id:  # a daemon that has run for a while
            self.publish()
            self.settle()

    def start(self):
        self.sequencer = redelivery.Sequencer(self.receipts, self.state)
        self.connect()

    def connect(self):
        """Whatever was on the wire is lost, in both directions."""
        self.deliveries, self.acknowledgements = [], []
        self.sequencer.connected(*self.broker.connect())

    def run(self, steps):
        for _ in range(steps):
            self.rng.choices(
                [self.publish, self.work, self.acknowledge, self.disturb, self.check],
                [5, 4, 3, 2, 1],
            )[0]()
        self.check()

    def publish(self):
        symbol = self.rng.choice(self.symbols)
        value = self.rng.randrange(self.values) if self.values else len(self.sent)
        self.sent.append(f"{symbol}{value}".encode())
        self.broker.publish(self.rng.choice([symbol, symbol, "any"]), self.sent[-1])
        self.deliveries += self.broker.send()

    def work(self, commit=True):
        self.deliveries += self.broker.send()
        # An empty batch ends the wait for a run. With returning values, a slow link may do so too.
        count = self.rng.randint(0 if self.values else 1, 6)
        batch, self.deliveries = self.deliveries[:count], self.deliveries[count:]
        placed = self.sequencer.admit(batch)
        if placed and commit:
            self.applied += [message for _, message in placed if message]
            self.receipts += self.sequencer.take_receipts()
            self.state = self.sequencer.state()
            self.acknowledgements += [delivery.packet_id for delivery, _ in placed]

    def acknowledge(self):
        for _ in range(self.rng.randint(0, len(self.acknowledgements))):
            self.broker.acknowledge(self.acknowledgements.pop(0))

    def disturb(self):
        broker = self.broker
        event = self.rng.choice(["crash", "crash in a commit", "cut", "restart", "restart empty"])
        if isinstance(broker, NatsSession) and ("restart" in event or self.undecidable()):
            return
        self.happened[event] += 1
        if event == "restart empty":
            self.settle()  # or the broker itself would lose ticks
            broker.restart_empty()
        elif event == "crash in a commit":
            self.work(commit=False)
        if event == "restart" or (event != "cut" and isinstance(broker, EmbeddedSession)):
            broker.restart()
        (self.start if "crash" in event else self.connect)()

    def undecidable(self):
        """A second death too soon, with NATS numbering from 1: see docs/internals/durability.md."""
        broker = self.broker
        owed = any(each in broker.queue for each in broker.overdue)
        if isinstance(broker, OlderNatsSession):
            return owed or any(each.late for each in self.applied[-1:])
        return owed and any(each.packet_id == 1 for each in broker.queue)

    def settle(self):
        if isinstance(self.broker, NatsSession):
            self.broker.pass_ack_wait()
        while self.broker.queue:
            self.work()
            self.acknowledge()

    def check(self):
        self.settle()
        in_order = [each.payload for each in sorted(self.applied, key=lambda each: each.order)]
        assert newest(in_order) == newest(self.sent)
        if not self.values and type(self.broker) in IN_TURN:
            assert in_order == self.sent


def newest(ticks):
    return {tick[:1]: tick for tick in ticks}


@pytest.mark.parametrize("runs", LENGTHS)
@pytest.mark.parametrize("values", [2, 3, None], ids=["2 values", "3 values", "no value twice"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_run_ends_in_the_undisturbed_result(kind, values, runs):
    happened = Counter()
    for seed in range(runs):
        simulation = Simulation(kind, seed, values)
        try:
            simulation.run(steps=60)
        except AssertionError as error:
            error.add_note(f"seed {seed}")
            raise
        happened += simulation.happened
    assert happened["crash"] + happened["crash in a commit"] > runs
