"""Checks that the `[[feeds]]` can run here, without importing any vendor's library."""

from importlib.util import find_spec
from pathlib import Path

from streamfit.errors import StreamfitError
from streamfit.feed.keys import Keys
from streamfit.phrases import quoted, suggestion
from streamfit.settings import Settings
from streamfit.settings.feeds import YAHOO, Feed


def check(settings: Settings) -> None:
    """Raise a `StreamfitError` for a missing library, an unknown exchange or a missing key."""
    for name, feed in settings.named_feeds.items():
        try:
            _check(feed)
        except StreamfitError as error:
            raise StreamfitError(f"feeds ({name}): {error}") from None


def _check(feed: Feed) -> None:
    if not feed.polled:
        for text in (feed.source, *feed.send, feed.ping or ""):
            Keys().fill(text)
    elif feed.source == YAHOO:
        _folder_of("yfinance", "yahoo")
    else:
        # ccxt has a module for each exchange. Should that change, the feed itself will judge.
        modules = (_folder_of("ccxt", "ccxt") / "async_support").glob("[!_]*.py")
        exchanges = [each.stem for each in modules]
        if exchanges and feed.source not in exchanges:
            raise StreamfitError(
                f"{quoted(feed.source)} is not yahoo, a ws:// or wss:// URL, or a ccxt exchange"
                + suggestion(feed.source, [*exchanges, YAHOO])
            )


def _folder_of(library: str, extra: str) -> Path:
    spec = find_spec(library)
    if spec is None or spec.origin is None:
        raise StreamfitError(
            f"{library} is not installed; in streamfit's source folder, run: "
            f"pip install '.[{extra}]'"
        )
    return Path(spec.origin).parent
