"""`streamfit notify`: tries the receivers of notices and the heartbeat, with no daemon."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import click

from streamfit.cli.flags.settings import with_settings
from streamfit.errors import StreamfitError
from streamfit.pipeline.notices.heartbeat import fetch, heartbeat_url
from streamfit.pipeline.notices.receivers import Receiver, receivers
from streamfit.pipeline.notices.trouble_wording import signature, trial
from streamfit.settings import Settings


@click.command()
@with_settings()
def notify(settings: Settings) -> None:
    """Send a test notice to each [[notify]] receiver, and one heartbeat if its URL is set.

    It needs no daemon, and exits non-zero unless all of them get through.
    """
    found, url = receivers(settings), heartbeat_url(settings)
    if not found and not url:
        raise StreamfitError(
            "there is no receiver: add a [[notify]] section with an Apprise url to the "
            "settings file, and name that file with --config"
        )

    def send(receiver: Receiver) -> str | None:
        rules, served = receiver.rules or [rule.name for rule in settings.alerts], set[str]()
        failure = receiver.send(trial(rules, receiver.wants_health, signature(settings)), served)
        return failure and failure.reason + (", for some of its targets" if served else "")

    failed = 0
    with ThreadPoolExecutor(len(found) or 1) as pool:
        for receiver, reason in zip(found, pool.map(send, found), strict=True):
            failed += _show(receiver.name, reason)
    faults = [f"{failed} of {len(found)} receivers did not take the notice"] if failed else []
    if url and _show("heartbeat", asyncio.run(fetch(url))):
        faults.append("the heartbeat's URL could not be fetched")
    if faults:
        raise StreamfitError(", and ".join(faults))


def _show(name: str, reason: str | None) -> bool:
    """Print how one try went, and say whether it failed."""
    click.echo(f"{name}: {f'not sent: {reason}' if reason else 'sent'}")
    return bool(reason)
