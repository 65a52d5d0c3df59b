import pytest
from click.testing import CliRunner

from streamfit.cli.config import config
from streamfit.engine.alerts.mistakes import unmatched
from streamfit.engine.alerts.rule import Rule

HELD = {"AAPL", "INTC", "BTC/USDT", "A,B"}


def found(patterns, symbols=HELD):
    return unmatched([Rule(name="r", symbols=patterns, flaw="any")], symbols).get("r")


@pytest.mark.parametrize(
    ("patterns", "cause", "cure"),
    [
        ("AAPL,INTC", "with 'AAPL,INTC', so it is never raised", 'symbols = ["AAPL", "INTC"]'),
        ("BTCUSDT", "never raised", "'BTC/USDT'"),
        ("*-usdt", "never raised", "'BTC/USDT'"),
        (["AAPL", "intc"], "with 'intc'", "'INTC'"),
        ([f"X{n}" for n in range(9)] + ["A*"], "'X4' and 4 more", "add a feed"),
    ],
)
def test_a_pattern_that_matches_nothing(patterns, cause, cure):
    assert found(patterns).cause.endswith(cause)
    assert cure in found(patterns).cure


@pytest.mark.parametrize("patterns", ["*", "A,B", ["AAPL", "*/USDT"], "[AI]???"])
def test_patterns_that_match(patterns):
    assert found(patterns) is None


def test_with_no_symbols_only_a_list_in_one_string_is_named():
    assert found("BTCUSDT", ()) is found("*", ()) is None
    assert "as a list" in found("AAPL, INTC", ()).cure


def test_streamfit_config_warns_by_the_symbols_of_the_feeds(tmp_path):
    file = tmp_path / "streamfit.toml"
    file.write_text(
        '[[feeds]]\nsource = "yahoo"\nsymbols = ["BRK-B"]\n'
        '[[alerts]]\nname = "r"\nsymbols = "BRK.B"\nflaw = "any"\n'
    )
    done = CliRunner().invoke(config, ["--config", str(file)])
    assert done.exit_code == 0
    assert "'r' matches no symbol with 'BRK.B'" in done.stderr and "'BRK-B'" in done.stderr
