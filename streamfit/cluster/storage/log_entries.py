"""The records of the log, which is the stream of ticks that wait for their partition's worker.

A record holds messages that a bridge has decoded, or one that a feed published straight to NATS.
"""

import json
import zlib
from collections import defaultdict
from datetime import date
from itertools import repeat
from math import inf, isnan, nan
from typing import Any, NamedTuple

from streamfit.cluster.jetstream.stream import Record, Write, parts
from streamfit.cluster.storage.subjects import Names, token
from streamfit.engine.mend import Marked, mark_text, read_mark
from streamfit.engine.tick import Change, Deletion, Moment, ScaleName, Split, Tick, checked_tick
from streamfit.errors import BadTick
from streamfit.ingest.messages.decoder import Decoded, Decoder, Subscription
from streamfit.mqtt.inbox import Message
from streamfit.phrases import quoted
from streamfit.pipeline import confirmations
from streamfit.settings import Settings
from streamfit.steps import STEP, Steps, in_steps

_EXCERPT = 200
_TOPIC = 1024
"""How much of a message's payload and of its topic is logged: as much as a refusal shows."""

_BYTES_A_STEP = 2**17
_SHAPED = "shaped"
_PAIRS = json.JSONDecoder(object_pairs_hook=list)


class Entry(NamedTuple):
    """A message's ticks for one symbol at most, so that a commit can end after any entry."""

    message: Message
    decoded: Decoded
    received: float


class Sorter:
    """Gathers a bridge's messages into one log record for each partition.

    A record is a compressed JSON array of `[topic, excerpt, order, late, received, rows by symbol,
    refusals]`, and every release reads just that. So where a confirmation needs the number of ticks
    that were passed over, the number stands as a symbol of that many spaces, with no rows.

    For the same reason, a symbol's key may stand twice: first with each row's mark, or with
    "shaped", and then with the rows. An older node's JSON parser keeps only the last.
    """

    def __init__(self, names: Names, source: str) -> None:
        self._names = names
        self._source = source
        self._items: defaultdict[int, list[str]] = defaultdict(list)

    def add(self, message: Message, decoded: Decoded, received: float) -> Steps[None]:
        topic, excerpt = message.topic[:_TOPIC], message.payload[:_EXCERPT].decode("latin-1")
        shares: defaultdict[int, list[str]] = defaultdict(list)
        work = 0
        for symbol, changes in decoded.changes.items():
            rows, key = [], json.dumps(symbol)
            for some in in_steps(changes):
                rows.append(json.dumps(list(map(_row, some)))[1:-1])
                if (work := work + len(some)) >= STEP:
                    work = 0
                    yield
            share = shares[self._names.partition(symbol)]
            if decoded.shaped:
                share.append(f'{key}:"{_SHAPED}"')
            elif Marked in map(type, changes):
                marks = [mark_text(it.mark) if isinstance(it, Marked) else None for it in changes]
                share.append(f"{key}:{json.dumps(marks)}")
            share.append(f"{key}:[{','.join(rows)}]")
        first = shares[next(iter(shares), self._names.partition(topic[:_EXCERPT]))]
        if (decoded.outside or not first) and confirmations.token(message.payload):
            first.append(f'"{" " * decoded.outside}":[]')
        head = json.dumps([topic, excerpt, message.order, message.late, received])[:-1]
        refusals = []
        for refusal in decoded.refusals:
            refusals.append(json.dumps([refusal.kind, str(refusal)]))
            if not len(refusals) % STEP:
                yield
        for partition, share in shares.items():
            self._items[partition].append(f"{head},{{{','.join(share)}}},[{','.join(refusals)}]]")
            refusals = []

    def writes(self) -> Steps[list[Write]]:
        writes = []
        for partition, items in self._items.items():
            text, packer, packed = f"[{','.join(items)}]".encode(), zlib.compressobj(1), []
            for start in range(0, len(text), _BYTES_A_STEP):
                if start:
                    yield
                packed.append(packer.compress(text[start : start + _BYTES_A_STEP]))
            *early, last = parts(b"".join(packed) + packer.flush())
            writes += [(self._names.log(partition, "part", self._source), each) for each in early]
            writes.append((self._names.log(partition, "batch", self._source), last))
        return writes


class Unpacker:
    """Turns one partition's records into entries. A large batch comes in several records."""

    def __init__(self, settings: Settings, names: Names) -> None:
        self._names = names
        self._ticks = settings.topics.all_ticks
        self._market_of = settings.for_symbol
        subscriptions = [Subscription(self._ticks, None)]
        self._decoder = Decoder(
            subscriptions, settings.topics, settings.limits, settings.for_symbol
        )
        self._parts: list[bytes] = []

    @property
    def amid_batch(self) -> bool:
        return bool(self._parts)

    def drop_parts(self) -> None:
        self._parts = []

    def entries(self, record: Record) -> list[Entry]:
        """The entries of the next record. Those of a large batch all come with its last record."""
        _, kind, source = record.subject.rsplit(".", 2)
        if kind == "direct":
            return [self._direct(source, record)]
        self._parts.append(record.data)
        if kind == "part":
            return []
        text, self._parts = zlib.decompress(b"".join(self._parts)), []
        entries = []
        for topic, excerpt, order, late, received, share, refusals in _PAIRS.decode(text.decode()):
            message = Message(topic, excerpt.encode("latin-1"), order, late)
            firsts = dict(reversed(share))
            pieces = [
                self._changes(symbol, rows, None if firsts[symbol] is rows else firsts[symbol])
                for symbol, rows in dict(share).items()
            ]
            if refusals:
                pieces.append(Decoded({}, [BadTick(*each) for each in refusals]))
            if confirmations.token(message.payload) and sum(bool(e.changes) for e in pieces) < 2:
                # A confirmation tallies one entry. The others stay, empty, because a stored
                # position counts entries, and every release must count alike.
                entries.append(Entry(message, _joined(pieces), received))
                message, pieces = message._replace(payload=b""), [Decoded({}, [])] * len(pieces[1:])
            entries += [Entry(message, each, received) for each in pieces]
        return entries

    def _changes(self, symbol: str, rows: list[list[Any]], marks: Any) -> Decoded:
        """A symbol's rows as changes. They are checked again, since its scale may have changed."""
        if not rows:
            return Decoded({}, [], outside=len(symbol))
        decoded, scale = Decoded({}, [], shaped=marks == _SHAPED), self._market_of(symbol).scale
        for row, mark in zip(rows, marks if type(marks) is list else repeat(None), strict=False):
            try:
                change = _change(row, scale) if mark is None else _marked(row, mark, scale)
                decoded.changes.setdefault(symbol, []).append(change)
            except BadTick as refusal:
                decoded.refusals.append(refusal)
        return decoded

    def _direct(self, name: str, record: Record) -> Entry:
        decoded = self._decoder.decode(self._ticks.removesuffix("#") + name, record.data)
        subject = f"{self._names.root}.ticks.{name}"
        # The server chose the partition by the subject, and another symbol may belong elsewhere.
        for symbol in [each for each in decoded.changes if token(each) != name]:
            del decoded.changes[symbol]
            reason = f"symbol {quoted(symbol)} must be sent to {self._names.direct(symbol)}"
            decoded.refusals.append(BadTick("symbol", reason))
        return Entry(Message(subject, record.data, 0), decoded, record.stamp)


def _joined(pieces: list[Decoded]) -> Decoded:
    changes = next((each.changes for each in pieces if each.changes), {})
    refusals = [refusal for each in pieces for refusal in each.refusals]
    outside, shaped = sum(each.outside for each in pieces), any(each.shaped for each in pieces)
    return Decoded(changes, refusals, (), outside, shaped)


def _change(row: list[Any], scale: ScaleName) -> Change:
    key, *fields = row
    if not fields:
        return Deletion(key and date.fromordinal(key))
    if isnan(fields[0]):
        return Split(date.fromordinal(key), fields[-1])
    tick = Tick(date.fromordinal(key), *fields)
    if tick.moment is not None:
        tick = tick._replace(moment=Moment(*tick.moment))
    return tick if tick.low > 0 else checked_tick(scale, *tick)


def _marked(row: list[Any], mark: str, scale: ScaleName) -> Marked:
    day = date.fromordinal(row[0])
    return Marked(day, read_mark(day, mark), None if inf in row else _change(row, scale))


def _row(change: Change | Marked) -> tuple[object, ...]:
    if isinstance(change, Marked):
        # An accept or an undo has prices that a node which knows no marks refuses in the open.
        return _row(change.change) if change.change else (change.day.toordinal(), inf, -inf)
    if isinstance(change, Split):
        # As a tick with no prices, which a node that knows no such split refuses in the open.
        return change.day.toordinal(), nan, nan, None, None, change.ratio
    return change.day and change.day.toordinal(), *change[1:]
