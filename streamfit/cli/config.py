"""`streamfit config`: checks the settings, and prints those in force."""

import click
import tomli_w

from streamfit.cli.flags.settings import EVERY, with_settings
from streamfit.engine.alerts.mistakes import level_warnings, unmatched
from streamfit.feed import prerequisites
from streamfit.pipeline.notices.heartbeat import heartbeat_url
from streamfit.pipeline.notices.receivers import receivers
from streamfit.settings import Settings


@click.command()
@with_settings(*EVERY)
def config(settings: Settings) -> None:
    """Check the settings, and print those in force as TOML. Secrets are masked."""
    receivers(settings)
    heartbeat_url(settings)
    prerequisites.check(settings)
    for warning in [*level_warnings(settings.alerts, settings.spec), *_unmatched(settings)]:
        click.echo(f"Warning: {warning}", err=True)
    values = settings.model_dump(mode="json", exclude_none=True)
    values |= {"client_id": settings.session_id, "ticks": settings.fitting()["ticks"]}
    click.echo(tomli_w.dumps({key: value for key, value in values.items() if value}), nl=False)


def _unmatched(settings: Settings) -> list[str]:
    """With no store at hand, the only symbols known are those that the feeds list."""
    all_listed = all(feed.symbols for feed in settings.feeds) and not settings.ticks
    symbols = {symbol for feed in settings.feeds for symbol in feed.symbols if all_listed}
    basis = "going by the symbols of [[feeds]], " if symbols else ""
    return [
        f"{basis}{cause}; {cure}" for cause, cure in unmatched(settings.alerts, symbols).values()
    ]
