from types import SimpleNamespace

import click
import pytest
from click.testing import CliRunner

from streamfit.cli.flags.files import file_options, load_bars
from streamfit.cli.flags.settings import FITTING, with_settings
from streamfit.engine.days.trading_days import TradingDays
from streamfit.errors import StreamfitError
from streamfit.ingest.files import ReadOptions, ReadSettings, read_files


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file and read it. Other keywords are `ReadOptions`."""

    def read(content, name="ABC.csv", scale="log", zone=None, days=(), limit=1 << 30, **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        rules = ReadSettings(
            lambda _: scale, lambda _: TradingDays(zone and str(zone), **dict(days)), 64, limit
        )
        return read_files([str(path)], ReadOptions(**options), rules)

    return read


@pytest.fixture
def bars(read):
    """The only symbol's bars as (day, high, low, open, close), from a file with no bad row."""

    def bars(content, **options):
        reading = read(content, **options)
        assert reading.skipped == []
        (series,) = reading.bars.values()
        return [(str(bar.day), bar.high, bar.low, bar.open, bar.close) for bar in series]

    return bars


@pytest.fixture
def refusal(read):
    def refusal(content, **options):
        with pytest.raises(StreamfitError) as caught:
            read(content, **options)
        return str(caught.value).split(": ", 1)[1]

    return refusal


@pytest.fixture
def command():
    """Read with a command's arguments. Gives `bars`, or None if refused, and what was `told`."""

    def run(*arguments):
        done = SimpleNamespace(bars=None)

        @click.command()
        @with_settings(*FITTING)
        @file_options
        def load(settings, file, reading):
            try:
                loaded = load_bars(file, reading, settings)
            except StreamfitError as error:
                click.echo(error, err=True)
            else:
                done.bars = {
                    symbol: [(str(bar.day), *bar[1:5]) for bar in bars]
                    for symbol, bars in loaded.items()
                }

        result = CliRunner().invoke(load, list(map(str, arguments)), catch_exceptions=False)
        done.told = result.stderr
        return done

    return run
