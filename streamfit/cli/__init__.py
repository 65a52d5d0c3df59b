"""The `streamfit` command. Each subcommand is a module here, loaded only when it is wanted."""

import io
import os
import sys
from importlib import import_module
from typing import Any

import click

from streamfit import __version__
from streamfit.errors import StreamfitError
from streamfit.runtime import startup
from streamfit.runtime.build import NOT_COMPILED, compiled

_COMMANDS = {
    "demo": "Replay real bars through a broker, the daemon and the dashboard.",
    "run": "Run the daemon and its feeds: ticks in over MQTT, results out.",
    "feed": "Keep a vendor's bars flowing to the broker.",
    "publish": "Send files of bars to the daemon.",
    "fit": "Fit files of bars, with no broker.",
    "watch": "Show the results, alerts and flaws live.",
    "status": "Show the daemon's state, troubles, alerts and flaws.",
    "fix": "Correct, delete or accept a day's bar, or declare a split.",
    "notify": "Send a test notice to each receiver.",
    "export": "Write the stored bars as CSV.",
    "config": "Check the settings, and print those in force.",
    "schema": "Print the JSON Schema of a kind of message.",
}
"""Each command's line in `--help`. They stand here so that listing them imports no command."""


class _Commands(click.Group):
    """Imports a subcommand when it is wanted, and shows a user's mistakes with no traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"streamfit.cli.{cmd_name}"), cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        startup.prepare(args)
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader has all it wants. Python would complain when it flushes on the way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (StreamfitError, OSError) as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__ if compiled() else f"{__version__} ({NOT_COMPILED})")
def main() -> None:
    """Exact rolling drift and volatility from daily highs and lows, over MQTT.

    Start with `streamfit demo`.
    """
    # Write files and pipes in UTF-8, since a legacy code page would lose letters of symbols.
    if isinstance(sys.stdout, io.TextIOWrapper):
        keeps = sys.stdout.isatty() or "PYTHONIOENCODING" in os.environ
        sys.stdout.reconfigure(encoding=None if keeps else "utf-8", errors="backslashreplace")
