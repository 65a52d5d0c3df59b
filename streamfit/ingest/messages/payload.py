"""A message's bytes as JSON, within the limits."""

import json
import re
from typing import Any

from streamfit.errors import BadTick
from streamfit.ingest.messages.limits import Limits
from streamfit.steps import STEP, Steps

# Numbers stay as they were written. Feeds quote them or not as they please, and no digit is lost
# before the tick's own checks have seen it.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)

_LONG_BYTES = 2**18
_ARRAY_START = re.compile(r"[ \t\n\r]*\[[ \t\n\r]*")
_AFTER_ITEM = re.compile(r"[ \t\n\r]*(?:(,)[ \t\n\r]*|\][ \t\n\r]*\Z)")
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_SQUARED = bytes.maketrans(b"{}", b"[]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def read_json(payload: bytes, limits: Limits) -> Steps[Any]:
    """Return the document, with every number as a string, or raise `BadTick`."""
    if len(payload) > limits.payload_bytes:
        raise BadTick(
            "limit",
            f"the payload has {len(payload):,} bytes, over the limit of "
            f"{limits.payload_bytes:,} (limits.payload_bytes); send it in parts",
        )
    if not payload:
        raise BadTick("json", "the payload is empty, as when a retained tick is cleared")
    opened = payload.count(b"{") + payload.count(b"[")
    if opened > limits.nesting and _deeper_than(payload, limits.nesting):
        raise _too_deep(limits)
    try:
        text = payload.decode().removeprefix("\ufeff")
        items = (yield from _long_array(text)) if len(payload) > _LONG_BYTES else None
        return items or _DECODER.decode(text)
    except UnicodeDecodeError as error:
        raise BadTick("json", f"the payload is not UTF-8 text (byte {error.start})") from None
    except json.JSONDecodeError as error:
        raise BadTick("json", f"the payload is not JSON: {error}") from None
    except RecursionError:
        raise _too_deep(limits) from None


def _long_array(text: str) -> Steps[list[Any] | None]:
    """Parse a JSON array in steps. For any other text give None, so that it is parsed whole."""
    yield
    items: list[Any] = []
    mark = _ARRAY_START.match(text)
    while mark is not None:
        try:
            item, end = _DECODER.raw_decode(text, mark.end())
        except json.JSONDecodeError:
            return None
        items.append(item)
        mark = _AFTER_ITEM.match(text, end)
        if mark is not None and not mark[1]:
            return items
        if not len(items) % STEP:
            yield
    return None


def _deeper_than(payload: bytes, limit: int) -> bool:
    """Strip the innermost brackets `limit` times, and see whether any pair is left."""
    marks = _ESCAPE.sub(b"", payload).translate(_SQUARED, _NOT_STRUCTURE).replace(b'""', b"")
    brackets = b"".join(marks.split(b'"')[::2])
    for _ in range(limit):
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets


def _too_deep(limits: Limits) -> BadTick:
    return BadTick("limit", f"the JSON is nested more than {limits.nesting} deep (limits.nesting)")
