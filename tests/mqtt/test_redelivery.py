import pytest

from streamfit.mqtt import redelivery as module
from streamfit.mqtt.inbox import Delivery
from streamfit.mqtt.redelivery import Sequencer


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(module, "_QUIET_SECONDS", -1)


def sent_order(*connections):
    """Run connections such as "A1 B2*" (payload and packet id), restarting before each.

    Each payload has a topic of its own. * marks the DUP flag, and ? a message that was waiting
    when the broker was rewound.

    Returns the payloads that were applied, in the order in which the sequencer says they were sent.
    """
    receipts, state, messages = [], None, []
    for connection in connections:
        sequencer = Sequencer(receipts, state)
        sequencer.connected(session_present=True, rewound=connection.count("?"))
        deliveries = [
            Delivery(
                word[0], word[0].encode(), int(word[1:].rstrip("*?")), 1, "*" in word, False, 0
            )
            for word in connection.split()
        ]
        placed = sequencer.admit(deliveries) + sequencer.admit([])
        assert [delivery for delivery, _ in placed] == deliveries, "each is acknowledged, in turn"
        messages += [message for _, message in placed if message]
        receipts, state = receipts + sequencer.take_receipts(), sequencer.state()
    return "".join(each.payload.decode() for each in sorted(messages, key=lambda each: each.order))


@pytest.mark.parametrize(
    ("connections", "order"),
    [
        (["A1 B2 A3"], "ABA"),
        (["A1 B2", "A1* B2* C3* D4"], "ABCD"),
        (["X1 A2 B3", "A2*"], "XAB"),
        (["X1 A2 B3", "C4 A2* B3*"], "XABC"),
        (["A1 B2", "A3*"], "ABA"),
        (["A1 B2", "A1?"], "ABA"),
        (["A1 B2", "B3"], "ABB"),
        (["A1 B2", "B2* B3*"], "ABB"),
        (["A1 B2", "B1? B2"], "ABB"),
        (["A1 B2", "B2* A3* C4"], "ABAC"),
        (["A65535 B1", "A65535* B1* C2*"], "ABC"),
        # A broker that restarted, with new packet ids.
        (["X7 A8 B9", "A1? B2? C3?"], "XABC"),
        (["X7 A8 B9", "A1? B2? A3?"], "XABA"),
        (["A7 B8 A9", "A1* B2* A3*"], "ABA"),
        # New packet ids that happen to be the old ones.
        (["A1 B2", "A1*"], "ABA"),
        (["A1 B2 C3", "A1* B2*"], "ABCAB"),
        (["A1 B2 C3", "X1* B2*"], "ABCXB"),
        (["A1 B2 C3", "X1", "B2*"], "ABCXB"),
        (["A1 B2", "B1* A2*"], "ABA"),
        # Redelivered behind newer messages, then also across a further restart.
        (["A1", "D4 B2* C3* E5"], "ABCDE"),
        (["A1", "C3", "E5 B2* D4*"], "ABCDE"),
        (["A1", "C3", "B2* D4* E5"], "ABCDE"),
        (["A65534", "C1", "B65535*"], "ABC"),
        (["A900", "C2", "B1*"], "ABC"),
    ],
)
def test_each_message_counts_once_and_in_the_order_sent(connections, order):
    assert sent_order(*connections) == order


def test_ids_that_the_broker_only_dropped_do_not_age_a_later_message():
    others = " ".join(f"X{number}" for number in range(3, 65536))
    assert sent_order("A1", f"{others} C1", "B2*").endswith("XCB")


def test_a_packet_id_that_comes_round_again_is_a_new_message():
    others = " ".join(f"X{number}" for number in range(2, 65536))
    assert sent_order(f"A1 {others}", "A1*").count("A") == 2


def test_ticks_at_qos_0_do_not_keep_a_redelivery_held(monkeypatch):
    now = 0
    monkeypatch.setattr(module, "_QUIET_SECONDS", 1)
    monkeypatch.setattr(module.time, "monotonic", lambda: now)
    first = Sequencer([], None)
    first.connected(session_present=False)
    first.admit([Delivery(name, b"", n, 1, False, False, 0) for n, name in enumerate("AB", 5)])
    sequencer = Sequencer(first.take_receipts(), first.state())
    sequencer.connected(session_present=True)
    assert not sequencer.admit([Delivery("A", b"", 1, 1, True, False, 0)])
    counts = []
    for now in (0.4, 0.8, 1.2, 1.6):
        counts.append(len(sequencer.admit([Delivery("C", b"", 0, 0, False, False, now)])))
    assert counts == [0, 0, 4, 1]
