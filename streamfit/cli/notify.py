"""`streamfit notify`: tries the receivers of notices, with no daemon."""

from concurrent.futures import ThreadPoolExecutor

import click

from streamfit.cli.flags.settings import with_settings
from streamfit.errors import StreamfitError
from streamfit.pipeline.notices.receivers import Receiver, receivers
from streamfit.pipeline.notices.wording import trial
from streamfit.settings import Settings


@click.command()
@with_settings()
def notify(settings: Settings) -> None:
    """Send a test notice to each [[notify]] receiver in the settings.

    It needs no daemon, and exits non-zero unless every receiver takes the notice.
    """
    found = receivers(settings)
    if not found:
        raise StreamfitError(
            "there is no receiver: add a [[notify]] section with an Apprise url to the "
            "settings file, and name that file with --config"
        )

    def send(receiver: Receiver) -> str | None:
        return receiver.send(trial(receiver.rules or [rule.name for rule in settings.alerts]))

    failed = 0
    with ThreadPoolExecutor(len(found)) as pool:
        for receiver, reason in zip(found, pool.map(send, found), strict=True):
            click.echo(f"{receiver.name}: {f'not sent: {reason}' if reason else 'sent'}")
            failed += bool(reason)
    if failed:
        raise StreamfitError(f"{failed} of {len(found)} receivers did not take the notice")
