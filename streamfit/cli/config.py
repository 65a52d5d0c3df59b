"""`streamfit config`: checks the settings, and prints those in force."""

import click
import tomli_w

from streamfit.cli.flags.settings import EVERY, with_settings
from streamfit.engine.alerts.rule import level_warnings
from streamfit.pipeline.notices.receivers import receivers
from streamfit.settings import Settings


@click.command()
@with_settings(*EVERY)
def config(settings: Settings) -> None:
    """Check the settings, and print those in force as TOML. Secrets are masked."""
    receivers(settings)
    for warning in level_warnings(settings.alerts, settings.spec):
        click.echo(f"Warning: {warning}", err=True)
    values = settings.model_dump(mode="json", exclude_none=True)
    values |= {"client_id": settings.session_id, "ticks": settings.fitting()["ticks"]}
    click.echo(tomli_w.dumps({key: value for key, value in values.items() if value}), nl=False)
