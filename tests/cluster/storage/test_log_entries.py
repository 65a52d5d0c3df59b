"""What a bridge writes to the log: whole for this release, and safe for the first."""

import json
import zlib
from datetime import date
from math import isnan

import pytest

from streamfit.cluster.jetstream.stream import Record
from streamfit.cluster.storage.log_entries import Sorter, Unpacker
from streamfit.cluster.storage.subjects import Names
from streamfit.engine.mend import Marked, Mend
from streamfit.engine.tick import Deletion, Moment, Split, Tick, checked_tick
from streamfit.errors import BadTick
from streamfit.ingest.messages.decoder import Decoded
from streamfit.mqtt.inbox import Message
from streamfit.settings import Settings

NAMES, DAY = Names("streamfit", 1), date(2025, 3, 3)
TICK = Tick(DAY, 2.0, 1.0, 1.5, None, 4.0, Moment(12, True), True)
CHANGES = [TICK, Split(DAY, 4.0), Deletion(DAY), Deletion(None)]
CONFIRM = b'[{"confirm":"t1"'


def written(decoded, payload=b"[]"):
    """The records, and the number of pauses that writing them made."""
    sorter = Sorter(NAMES, "key")
    pauses = sum(1 for _ in sorter.add(Message("topic", payload, 7), decoded, 1.5))
    writing = sorter.writes()
    while True:
        try:
            next(writing)
        except StopIteration as done:
            return [Record(subject, 0, data) for subject, data in done.value], pauses
        pauses += 1


def entries(records):
    unpacker = Unpacker(Settings(), NAMES)
    return [entry for record in records for entry in unpacker.entries(record)]


def items(records):
    return json.loads(zlib.decompress(b"".join(record.data for record in records)))


def test_every_kind_of_change_comes_back():
    changes = {'A "1"': CHANGES, "株": [TICK]}
    found = entries(written(Decoded(changes, [BadTick("json", "no")]))[0])
    assert [each.decoded.changes for each in found] == [{'A "1"': CHANGES}, {"株": [TICK]}, {}]
    assert [str(each) for each in found[-1].decoded.refusals] == ["no"]
    assert {(each.message, each.received) for each in found} == {(Message("topic", b"[]", 7), 1.5)}


def test_a_long_message_is_written_in_slices():
    changes = {"A": [TICK._replace(high=2.0 + number) for number in range(20_000)]}
    records, pauses = written(Decoded(changes, []))
    assert pauses >= 40
    assert entries(records)[0].decoded.changes == changes


def test_a_node_of_the_first_release_refuses_a_split_with_no_prices():
    """It reads any row with fields as a tick, and checks it unless its low is positive."""
    ((*_, share, _),) = items(written(Decoded({"A": [Split(DAY, 4.0)]}, []))[0])
    ((key, *fields),) = share["A"]
    tick = Tick(date.fromordinal(key), *fields)
    assert not tick.low > 0
    with pytest.raises(BadTick, match="not finite"):
        checked_tick("price", *tick)


@pytest.mark.parametrize("changes", [{}, {"A": [TICK]}])
@pytest.mark.parametrize("refusals", [[], ["no"]])
@pytest.mark.parametrize("outside", [0, 3])
def test_a_message_to_confirm_is_one_tally_in_as_many_entries_as_ever(changes, refusals, outside):
    refused = [BadTick("json", each) for each in refusals]
    records, _ = written(Decoded(changes, refused, outside=outside), CONFIRM)
    first, *rest = entries(records)
    assert (first.decoded.changes, first.decoded.outside) == (changes, outside)
    assert list(map(str, first.decoded.refusals)) == refusals
    assert all(each.message.payload == b"" and each.decoded == Decoded({}, []) for each in rest)
    ((_, _, _, _, _, share, listed),) = items(records)
    assert 1 + len(rest) == len(share) + bool(listed)


@pytest.mark.parametrize("payload", [b"[]", CONFIRM])
def test_marks_come_back_and_an_older_node_sees_only_the_rows(payload):
    mend = Mend(DAY, (9.0, 1.0, None, 2.0), None, (8.0, 1.0, 1.5, 2.0), 4.0, True)
    marked = [Marked(DAY, mark, it) for mark in ("poll", "mend", mend) for it in CHANGES[:3]]
    for decoded, plain in [
        (Decoded({"A": [*marked, TICK]}, []), [*CHANGES[:3] * 3, TICK]),
        (Decoded({"A": CHANGES}, [], shaped=True), CHANGES),
    ]:
        records, _ = written(decoded, payload)
        assert [each.decoded for each in entries(records)] == [decoded]
        assert items(records) == items(written(Decoded({"A": plain}, []), payload)[0])


@pytest.mark.parametrize("mark", ["accept", "undo"])
def test_an_older_node_refuses_an_accept_or_an_undo(mark):
    records, _ = written(Decoded({"A": [Marked(DAY, mark)]}, []))
    assert entries(records)[0].decoded.changes == {"A": [Marked(DAY, mark)]}
    ((*_, share, _),) = items(records)
    ((key, *fields),) = share["A"]
    tick = Tick(date.fromordinal(key), *fields)
    assert not tick.low > 0 and not isnan(tick.high)
    with pytest.raises(BadTick, match="not finite"):
        checked_tick("price", *tick)
