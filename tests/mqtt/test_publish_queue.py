"""Orders of verdicts that no broker can be made to give on demand."""

from streamfit.mqtt.publish_queue import PublishQueue
from streamfit.mqtt.undelivered import Undelivered
from streamfit.topics import Publication

TAKEN, QUOTA = 0, 0x97
OLD, NEW, OTHER = Publication("a", b"old"), Publication("a", b"new"), Publication("b", b"1")


def connection(undelivered):
    """Packet ids count from 1."""
    wire = []
    outgoing = PublishQueue(lambda each: wire.append(each) or len(wire), undelivered)
    outgoing.window = 10
    undelivered.connected()
    return outgoing, wire


def test_a_refused_one_is_not_retried_behind_a_newer_one():
    outgoing, wire = connection(undelivered := Undelivered())
    outgoing.add([OLD, NEW])
    outgoing.confirm(1, QUOTA)
    outgoing.retry(10)
    outgoing.confirm(2, TAKEN)
    outgoing.retry(10)
    assert (wire, len(undelivered), outgoing.unconfirmed) == ([OLD, NEW], 0, 0)


def test_a_confirmation_out_of_turn_does_not_vouch_for_earlier_ones():
    outgoing, _ = connection(Undelivered())
    done = []
    outgoing.add([OLD, OTHER], lambda: done.append(True))
    outgoing.confirm(2, TAKEN)
    assert (done, outgoing.in_flight) == ([], [OLD])
    outgoing.confirm(1, TAKEN)
    assert done == [True]


def test_only_the_one_that_is_hung_up_on_alone_and_twice_is_set_aside():
    undelivered = Undelivered()
    undelivered.hung_up([OLD, OTHER])
    for _ in range(2):
        assert not undelivered.set_aside
        outgoing, wire = connection(undelivered)
        outgoing.add([OLD, OTHER])
        assert wire == [OLD]
        undelivered.hung_up(outgoing.in_flight)
    outgoing, wire = connection(restarted := Undelivered(undelivered.state()))
    outgoing.add([OLD, OTHER, NEW])
    assert (wire, restarted.held["a", True].publication) == ([OTHER], NEW)
