"""Bad messages are refused with their reason, and none is fatal."""

import json
import random
from contextlib import suppress
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfit.engine.tick import Deletion, Split
from streamfit.errors import BadTick
from streamfit.ingest.messages.limits import Limits
from streamfit.ingest.messages.payload import read_json
from streamfit.ingest.messages.shapes import shipped
from streamfit.settings import Settings
from tests.support.bars import BASE
from tests.support.feeds import SAMPLES, decoder, decoding


def tick(**fields):
    """JSON in which each field's text stands as it is."""
    fields = {"date": '"2025-03-10"', "high": "106", "low": "103"} | fields
    return ("{" + ",".join(f'"{k}":{v}' for k, v in fields.items() if v) + "}").encode()


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "is empty"),
        (b"\xff\xfe{}", "not UTF-8"),
        (b'{"date": ', "not JSON"),
        (b"42", "must be a JSON object"),
        (b"[[]]", "must be a JSON object"),
        (tick(date=""), "date is missing"),
        (tick(date='"2025-02-30"'), "is not a day"),
        (tick(date='"2025-W10-1"'), "is not a day"),
        (tick(date="45726"), "is not a day"),
        (tick(date="1e99"), "is not a day"),
        (tick(date='"0001-01-01T00:00:00+23:00x"'), "is not a day"),
        (tick(high="null"), "high is missing"),
        (tick(low='""'), "low is missing"),
        (tick(high="true"), "high must be a number"),
        (tick(high="[106]"), "high must be a number"),
        (tick(high='"1,060"'), "high is not a number"),
        (tick(high='"1_06"'), "not a finite number"),
        (tick(high="NaN"), "not a finite number"),
        (tick(close="-Infinity"), "close is not a finite number"),
        (tick(high="99"), "below low"),
        (tick(low="0"), "not positive"),
        (tick(split="0"), "split"),
        (tick(high="", low="", split="0"), "split"),
        (tick(high="", low="", split="4", close="100"), "high is missing"),
        (tick(high="", low="", split="4", date='"9999-01-01"'), "future"),
        (tick(delete="true", date='"9999-01-01"'), "future"),
        (tick(delete='"yes"'), "delete must be"),
        (tick(symbol='" "'), "symbol is empty"),
        (tick(symbol='"\\ud800"'), "Unicode"),
        (tick(symbol=json.dumps("A" * 65)), "limits.symbol_length"),
        (tick(high="1e31"), "limits.exponent"),
        (tick(high="1e999999999999999999999"), "limits.exponent"),
        (tick(low="1e-400"), "limits.exponent"),
        (tick(high="106." + "1" * 10**6), "limits.digits"),
        (tick(extra="[" * 16 + "]" * 16), "limits.nesting"),
        (b"[" * 10**6, "limits.nesting"),
        (b"[" + b"0," * 100_000 + b"0]", "limits.ticks_per_message"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_reason_and_changes_nothing(pipeline, payload, reason):
    run = pipeline()
    run.send("A", BASE)
    before = run.bars("A")
    run.send("A", payload)
    (refusal,) = run.on("rejected")
    assert reason in refusal["reason"] and len(refusal["reason"]) < 200
    assert refusal["topic"] == "streamfit/ticks/A"
    assert refusal["payload"] == payload[:200].decode(errors="replace")
    assert (run.bars("A"), len(run.on("results/A/3"))) == (before, 1)


def test_limits_can_be_raised(pipeline):
    run = pipeline(limits={"exponent": 40, "digits": 99, "nesting": 17, "symbol_length": 65})
    run.send("A" * 65, tick(high="1e35", low="1." + "0" * 90, extra="[" * 16 + "]" * 16))
    assert run.bars("A" * 65) == [("2025-03-10", 1e35, 1, None, None)]


TEXT = st.text(max_size=8) | st.sampled_from(['"[', "\\", '\\"{', "]]", "all", "1d", "2025-03-10"])
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | TEXT
JSON = st.recursive(
    LEAVES, lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner), max_leaves=9
)


def depth(value):
    inner = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    )
    return 0 if inner is None else 1 + max(map(depth, inner), default=0)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(JSON, st.integers(1, 3))
def test_nesting_is_measured_exactly_whatever_the_strings_hold(value, limit):
    refused = True
    with suppress(BadTick):
        list(read_json(json.dumps(value).encode(), Limits(nesting=limit)))
        refused = False
    assert refused == (depth(value) > limit)


ODD = [None, True, "", "all", "x", "²", "\ud800", [], [[]], {}, [{}], 0, -1, 1e30, 1e-30, 10**40]
ODD += [float("nan"), "0001-01-01T00:00Z", "9999-12-31T23:59-23:59", "1w", -(10**11) + 1, "٣"]


def mutated(rng, value):
    if rng.random() < 0.06:
        return rng.choice(ODD)
    if isinstance(value, dict):
        return {key: mutated(rng, each) for key, each in value.items() if rng.random() > 0.02}
    return [mutated(rng, each) for each in value] if isinstance(value, list) else value


@pytest.mark.parametrize("shape", [None, *shipped()])
@pytest.mark.parametrize("scale", ["log", "price"])
def test_fuzzed_messages_leave_only_sound_bars(pipeline, shape, scale):
    rng = random.Random(f"{shape}{scale}")
    feeds = [{"filter": "in/#", "shape": shape}]
    run = pipeline(ticks=feeds, scale=scale, timezone="America/New_York")
    native = [each | {"open": 101, "close": 102, "split": 1, "delete": False} for each in BASE]
    for _ in range(1200):
        payload = bytearray(json.dumps(mutated(rng, SAMPLES.get(shape, native))).encode())
        for _ in range(rng.choice([0, 0, 1, 3])):
            place = rng.randrange(len(payload) + 1)
            payload[place : place + rng.randrange(3)] = rng.choice(
                [b"9", b"-", b'"', b"e", b"\xff", b"["]
            )
        run.publish("in/ABC", bytes(payload))
    bars = [bar for symbol in ("ABC", "ABCUSDT", "ABC/USD", "ABC-USD") for bar in run.bars(symbol)]
    assert bars and run.reasons
    for _, high, low, *ends in bars:
        assert all(low <= price <= high for price in [low, *ends] if price is not None)
        assert low > 0 or scale == "price"


def test_the_symbol_is_what_a_filters_wildcards_matched():
    topics = Settings().topics
    assert topics.symbol("market/EUR/USD/bars", "market/+/+/bars") == "EUR/USD"
    assert topics.symbol("streamfit/ticks/100%", "#") == "100%"


@pytest.mark.parametrize("settings", [{}, {"calendar": "XNYS"}, {"day_starts": "17:00"}])
def test_the_quick_way_with_a_trade_agrees_with_the_full_one(settings):
    rng, decode, kept = random.Random(1), decoding(**settings), 0
    times = [1741100400, 1741100400123, 1741046400.5, "2025-03-04T21:00:00.5Z", "2025-03-08"]
    for _ in range(3000):
        trade = {rng.choice(["date", "time", "timestamp"]): rng.choice(times) for _ in range(2)}
        trade = mutated(rng, trade | {"price": rng.choice([7.5, "1_0", "1" * 65]), "symbol": "A"})
        if isinstance(trade, dict):
            quick, full = decode(trade), decode(trade | {"high": None})
            assert repr(quick._replace(warnings=())) == repr(full._replace(warnings=()))
            kept += len(quick.changes)
    assert kept > 300


def test_a_prefix_goes_before_every_symbol_and_patterns_see_it():
    decode = decoding(prefix="perp:", symbols=[{"match": "perp:B", "scale": "price"}])
    bar = {"date": "2025-03-04", "high": 1, "low": 1}
    decoded = decode([bar, bar | {"symbol": "B", "low": -1}, bar | {"symbol": ""}])
    assert list(decoded.changes) == ["perp:ABC", "perp:B"]
    assert [each.kind for each in decoded.refusals] == ["symbol"]


def test_a_split_or_a_deletion_names_the_trading_day():
    evening, day = {"time": "2025-03-03T18:00:00Z"}, date(2025, 3, 4)
    decoded = decoding(day_starts="17:00")([evening | {"split": 4}, evening | {"delete": True}])
    assert decoded.changes == {"ABC": [Split(day, 4), Deletion(day)]}


@pytest.mark.parametrize(
    ("shape", "item"),
    [(None, BASE[0]), ("alpaca", SAMPLES["alpaca"][0]), ("alpaca", {"T": "q", "S": "x" * 50})],
)
def test_a_long_message_is_decoded_in_slices(shape, item):
    payload = json.dumps([item] * 8000, indent=1).encode()
    assert len(list(decoder(shape).steps("in/A", payload))) >= 2 * (8000 // 256)
    assert not list(decoder(shape).steps("in/A", json.dumps([item] * 100).encode()))
    decode = decoding(shape)
    assert decode(payload).changes == {k: v * 8000 for k, v in decode([item]).changes.items()}


@pytest.mark.parametrize("ending", ["", ",]", "] x", " 1]", ", {]"])
def test_a_long_array_with_a_bad_end_is_refused_whole(ending):
    text = json.dumps([BASE[0]] * 8000)[:-1] + ending
    with pytest.raises(json.JSONDecodeError) as error:
        json.loads(text)
    decoded = decoding()(text.encode())
    assert not decoded.changes
    assert [str(each) for each in decoded.refusals] == [f"the payload is not JSON: {error.value}"]


@pytest.mark.parametrize("shape", [None, "alpaca", "polygon"])
@pytest.mark.parametrize("days", [{"calendar": "XSHG"}, {"calendar": "24/7", "day_starts": "9:00"}])
def test_a_time_at_the_end_of_any_range_is_placed_or_refused(shape, days):
    decode = decoding(shape, timezone="Pacific/Kiritimati", **days)
    ends = ["0001-01-01", "0001-01-01T00:00", "0001-01-01T00:00:00Z", "0001-01-02T12:00+23:59"]
    ends += ["9999-12-31", "9999-12-31T23:59", "9999-12-31T23:59-23:59", 0, -(10**10), 10**19 - 1]
    kinds = [{"price": 1}, {"high": 2, "low": 1}, {"high": 1, "low": 1}, {"split": 2}]
    kinds += [{"delete": True}]
    if shape:
        prices = {"S": "A", "sym": "A", "p": 1, "h": 2, "l": 1}
        kinds = [prices | {"T": T, "ev": ev} for T, ev in [("t", "T"), ("b", "A"), ("d", "CA")]]
    sent = [kind | dict.fromkeys(["date", "t", "s"], when) for when in ends for kind in kinds]
    decoded = decode(sent)
    kept = sum(map(len, decoded.changes.values()))
    assert kept and kept + len(decoded.refusals) + decoded.outside == len(sent)
