"""The receivers of notices. Each is an Apprise URL, which is a secret and is never shown."""

import logging
import re
from hashlib import blake2b

from streamfit.errors import StreamfitError
from streamfit.pipeline.notices.wording import Letter
from streamfit.settings import Settings

_NOWHERE = logging.NullHandler()


class Receiver:
    def __init__(self, number: int, url: str, rules: tuple[str, ...] | None) -> None:
        import apprise

        self.rules = rules
        self.key = blake2b(repr((url, rules)).encode(), digest_size=6).hexdigest()
        """The receiver's name in the stored queue: a digest, which gives no secret away."""
        # With a time limit Apprise would use threads that the interpreter waits for at exit.
        asset = apprise.AppriseAsset(async_mode=False, service_timeout=0)
        asset.app_id = asset.app_desc = "streamfit"
        self._apprise = apprise.Apprise(asset=asset)
        if not self._apprise.add([url]):
            raise StreamfitError(f"notify {number}: Apprise cannot use this URL; {_hint(url)}")
        self.name = f"notify {number} ({self._apprise[0].service_name})"

    def send(self, letter: Letter) -> str | None:
        """Send the letter, blocking until that is done. Returns the reason if it fails."""
        kind = "warning" if letter.raised else "success"
        result = self._apprise.notify(letter.body, letter.title, kind, body_format="text")
        return None if result else _reason(" ".join(each.message for each in result.logs()))


def receivers(settings: Settings) -> list[Receiver]:
    """The settings' receivers, or a `StreamfitError` for a URL that cannot work."""
    # These libraries log URLs, and the replies that quote them, with little masked.
    for library in map(logging.getLogger, ("apprise", "urllib3") if settings.notify else ()):
        library.propagate = False
        library.addHandler(_NOWHERE)
    found = [
        Receiver(number, each.read_url(), each.rules)
        for number, each in enumerate(settings.notify, 1)
    ]
    return list({each.key: each for each in found}.values())


def _hint(url: str) -> str:
    if url.lower().startswith(("http://", "https://")):
        return "for a plain webhook, write json:// or jsons:// in place of http:// or https://"
    return "see https://github.com/caronc/apprise#supported-notifications for each service's form"


def _reason(logged: str) -> str:
    """The cause of a failure in our own words, since Apprise's log may hold part of the URL."""
    if status := re.search(r"error=([1-5][0-9][0-9])\b", logged):
        return f"it answered with HTTP status {status[1]}"
    if "connection" in logged.lower():
        return "it could not be reached, or did not answer in time"
    return "it did not take the notice"
