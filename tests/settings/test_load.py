import re
import tomllib
from pathlib import Path

import pytest

from streamfit.errors import StreamfitError
from streamfit.settings import Settings, load
from streamfit.settings.load import _leaves
from tests.support.daemon import streamfit

SAMPLE = Path(__file__).parents[2] / "config" / "streamfit.toml"


@pytest.fixture
def loaded(tmp_path):
    def make(text="", env=None, encoding="utf-8", **flags):
        (tmp_path / "s.toml").write_text(text, encoding=encoding)
        return load(tmp_path / "s.toml", flags, env or {})

    return make


def test_the_sample_holds_every_setting_at_its_default():
    assert load(SAMPLE, environ={}).model_dump() == Settings().model_dump()
    shown = tomllib.loads(re.sub(r"(?m)^# (?=\w+ = |\[)", "", SAMPLE.read_text(encoding="utf-8")))
    for key in _leaves(Settings):
        assert key[-1] in (shown if len(key) == 1 else shown[key[0]]), key
    Settings.model_validate({key: shown[key] for key in ("ticks", "shapes", "symbols", "alerts")})


@pytest.mark.parametrize(("text", "seconds"), [("250ms", 0.25), ("2s", 2), ("0.5", 0.5)])
def test_a_pace(loaded, text, seconds):
    assert loaded(pace=text).pace == seconds


def test_a_time_of_day_may_be_unquoted(loaded):
    assert loaded("day_starts = 17:00:00").day_starts == "17:00"


def test_flags_beat_variables_which_beat_the_file(loaded):
    text = 'windows = [5]\nscale = "price"\nprefix = "file"\n[limits]\ndigits = 9\nnesting = 8'
    env = {"STREAMFIT_WINDOWS": "9, 7", "STREAMFIT_PREFIX": "env", "STREAMFIT_LIMITS_DIGITS": "20"}
    got = loaded(text, env, prefix="flag", windows=())
    assert (got.windows, got.scale, got.prefix) == ((7, 9), "price", "flag")
    assert (got.limits.digits, got.limits.nesting) == (20, 8)


def test_a_password_from_the_environment_beats_a_file_of_one(loaded):
    text = '[mqtt]\nusername = "a"\npassword_file = "/absent"'
    assert loaded(text, {"STREAMFIT_MQTT_PASSWORD": "b"}).mqtt.read_password() == "b"


def test_a_secrets_file_is_looked_for_here_and_then_among_the_credentials(
    loaded, tmp_path, monkeypatch
):
    (credentials := tmp_path / "credentials").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(credentials))
    with pytest.raises(StreamfitError, match=f"cannot read token_file {credentials}/token"):
        loaded('web.token_file = "token"')
    for folder in (credentials, tmp_path):
        (folder / "token").write_text(folder.name)
        assert loaded('web.token_file = "token"').web.read_token() == folder.name


def test_a_url_in_the_place_of_its_file_is_not_repeated(loaded):
    with pytest.raises(StreamfitError, match="looks like a URL") as refusal:
        loaded('web.token_file = "json://127.0.0.1:9/s3cret"')
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(loaded, encoding):
    assert loaded('prefix = "bürö"\r\n', encoding=encoding).prefix == "bürö"


def test_variables_that_kubernetes_sets_are_not_mistakes(loaded):
    env = {
        "STREAMFIT_SERVICE_HOST": "x",
        "STREAMFIT_PORT_8080_TCP_ADDR": "x",
        "STREAMFIT_PORT": "x",
    }
    assert loaded(env=env).http == "127.0.0.1:8080"


@pytest.mark.parametrize(
    ("text", "env", "message"),
    [
        ("windwos = [5]", {}, r"unknown setting windwos \(from .*s.toml\); did you mean windows\?"),
        ("[limit]\ndigits = 5", {}, "did you mean limits"),
        ("[mqtt]\npasword = 'x'", {}, "mqtt.pasword.*did you mean password"),
        ("[mqtt]\nscale = 'log'", {}, "belongs at the top"),
        ("username = 'a'", {}, r"belongs under \[mqtt\]"),
        ("[[alerts]]\nname = 'a'\nabov = 1", {}, r"alerts\[1\].abov.*did you mean above"),
        ("[[alerts]]\nname = 'a'\nwindows = 1", {}, "did you mean window"),
        ("[[symbols]]\nmatch = 'a'\nscael = 1", {}, "did you mean scale"),
        ("[shapes.mine]\ndate = 'd'\nhihg = 'h'", {}, "did you mean high"),
        ("[[ticks]]\nfilter = 'a'\nshape = 'binanse'", {}, "did you mean binance"),
        ("", {"STREAMFIT_BORKER": "x"}, "did you mean STREAMFIT_BROKER"),
        (
            "",
            {"STREAMFIT_WINDOW": "0"},
            r"windows \(from STREAMFIT_WINDOW\): should be greater",
        ),
        ("windows = []", {}, "windows"),
        ("windows = [true]", {}, "expected a number"),
        ("periods_per_year = inf", {}, "periods_per_year"),
        ("timezone = 'Mars/Olympus'", {}, "unknown time zone"),
        ("calendar = 'XNSY'", {}, "calendar .*: unknown calendar 'XNSY'"),
        ("[[symbols]]\nmatch = 'a'\nday_starts = '5pm'", {}, 'day_starts.*such as "17:00"'),
        ("", {"STREAMFIT_PACE": "fast"}, "pace .*expected a span"),
        ("pace = 0", {}, "pace"),
        ("[[notify]]\nrules = 'a'", {}, "give url or url_file"),
        ("[[notify]]\nurl = 'json://x'\nrules = 'a'", {}, "no rule is named 'a'"),
        ("broker = 'http://x'", {}, "expected mqtt://"),
        ("listen = '1883'", {}, "HOST:PORT"),
        ("listen = '127.0.0.1:0'", {}, "port"),
        ("prefix = 'a/#'", {}, "no wildcard"),
        ("ticks = ['a/#/b']", {}, "last level"),
        ("ticks = ['$share/g/a']", {}, "scatters"),
        ("[mqtt]\npassword = 'x'", {}, "needs a username"),
        ("[mqtt]\npassword_file = '/absent'", {}, "cannot read password_file"),
        ("windows = [", {}, "not valid TOML"),
    ],
)
def test_a_mistake_is_named(loaded, text, env, message):
    with pytest.raises(StreamfitError, match=message):
        loaded(text, env)


def test_config_prints_settings_that_load_again_with_secrets_masked(loaded):
    env = {"STREAMFIT_MQTT_PASSWORD": "s3cr3t", "STREAMFIT_WEB_TOKEN": "s3cr3t" * 4}
    flags = [
        "--broker",
        "wss://me:s3cr3t@host/mqtt?key=s3cr3t",
        "--cluster",
        "nats://s3cr3t@a,nats://b",
    ]
    done = streamfit("config", "--window", "7", *flags, env=env)
    assert "s3cr3t" not in done.stdout + done.stderr
    again = loaded(done.stdout)
    assert (again.windows, str(again.broker_url)) == ((7,), "wss://host:443/mqtt")


@pytest.mark.parametrize("url", ["ftp://me:s3cr3t@host", "mqtt://me:s3cr3t/x@host", "me:s3cr3t"])
def test_a_bad_url_is_not_repeated(loaded, url):
    with pytest.raises(StreamfitError, match="broker") as caught:
        loaded(broker=url)
    assert "s3cr3t" not in str(caught.value)
