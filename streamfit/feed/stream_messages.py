"""Telling a WebSocket vendor's messages apart, as far as that can be done without its shape."""

import re
import zlib

_COMPLAINT = re.compile(
    rb'(?i)(error|fail|denied|invalid|unauthori[sz]ed)(?!\w*"\s*:\s*(null|false|0\b|""|\[\]))'
)
_OF_THE_KEY = re.compile(
    r"(?i)(auth\w*|login)[ _]fail|unauthori[sz]ed|invalid.{0,20}(key|token|sign|secret|credential)"
)
_LOGIN = re.compile(r"(?i)\$\{|auth|login|key|token")
_SMALL_TALK = re.compile(rb'"(ping|pong|heartbeats?)"')
_SMALL_TALK_BYTES = 400
_ECHO_REQUEST = re.compile(rb'\{\s*"ping"\s*:\s*(\d{1,20})\s*\}')
_GZIP = b"\x1f\x8b"


def unpacked(payload: bytes, largest: int) -> bytes | None:
    """The message, out of its gzip if it is in one, as HTX's are. None if that is too large."""
    if not payload.startswith(_GZIP):
        return payload
    unpacker = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
    try:
        plain = unpacker.decompress(payload, largest + 1)
    except zlib.error:
        return payload  # for the daemon to refuse
    return None if len(plain) > largest else plain


def is_login(template: str) -> bool:
    """Whether a message of ours, before its keys are put in, looks like one."""
    return bool(_LOGIN.search(template))


def is_complaint(payload: bytes) -> bool:
    return bool(_COMPLAINT.search(payload))


def blames_the_key(complaint: str) -> bool:
    return bool(_OF_THE_KEY.search(complaint))


def is_bare_pong(payload: bytes) -> bool:
    """Whether a message is the plain word `pong`. That is no JSON, so it must not be relayed."""
    return len(payload) < 8 and payload.strip().lower() == b"pong"


def is_small_talk(payload: bytes) -> bool:
    """Whether it shows only that the link is alive."""
    short = len(payload) <= _SMALL_TALK_BYTES
    return short and (is_bare_pong(payload) or bool(_SMALL_TALK.search(payload)))


def echo(payload: bytes) -> str | None:
    """The answer to a vendor's own `{"ping": NUMBER}`. HTX hangs up without it."""
    asked = _ECHO_REQUEST.fullmatch(payload)
    return f'{{"pong":{asked[1].decode()}}}' if asked else None
