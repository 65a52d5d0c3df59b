"""What Apprise makes of a notice for each kind of service. Nothing leaves the process."""

import email
import email.policy
import html
import json
import socket
from unittest.mock import MagicMock

import pytest
import requests

from streamfit.pipeline.notices.letter import Letter
from streamfit.pipeline.notices.receivers import receivers
from streamfit.pipeline.notices.wording import Notice, digest, single
from streamfit.settings import Settings
from tests.support.bars import BASE

SYMBOL, SHOWN = "M&M <b><!here>", "M&M %3Cb%3E%3C!here%3E"


@pytest.fixture
def send(pipeline, monkeypatch):
    """Send a notice about `SYMBOL` to a URL."""
    run = pipeline(alerts=[{"name": "r", "window": 3, "above": 0}])
    run.send("A", [bar | {"symbol": SYMBOL} for bar in BASE])
    for name in ("socket", "getaddrinfo"):
        monkeypatch.setattr(socket, name, lambda *_, **__: pytest.fail("it used the network"))

    def send(url):
        [receiver] = receivers(Settings.model_validate({"notify": {"url": url}}))
        assert receiver.send(single(run.notices[0])) is None

    return send


@pytest.fixture
def posted(monkeypatch):
    bodies = []

    def answer(_, request, **__):
        bodies.append(json.loads(request.body))
        response = requests.Response()
        response.status_code, response._content = 200, b"ok"
        return response

    monkeypatch.setattr(requests.Session, "send", answer)
    return bodies


def test_slack(send, posted):
    send("slack://T1/B2/C3")
    [attachment] = posted[0]["attachments"]
    assert html.unescape(attachment["title"]) == f"{SHOWN}: r raised"
    assert html.unescape(attachment["text"]).startswith(f"{SHOWN}: the 3-day volatility is ")


def test_telegram(send, posted):
    send("tgram://123456789:abcdefg_hijklmnop/42")
    assert posted[0]["parse_mode"] == "HTML"
    assert f"{html.escape(SHOWN)}: the 3-day volatility is " in posted[0]["text"]
    assert "M&M" not in posted[0]["text"]


def test_mail(send, monkeypatch):
    server = MagicMock()
    server.sendmail.return_value = {}
    monkeypatch.setattr("smtplib.SMTP", lambda *_, **__: server)
    send("mailto://127.0.0.1?from=a@example.com&to=b@example.com")
    mail = email.message_from_string(server.sendmail.call_args.args[2], policy=email.policy.default)
    assert mail["Subject"] == f"{SHOWN}: r raised"
    assert "<b>" not in mail.get_body().get_content()
    assert SHOWN in html.unescape(mail.get_body().get_content()).replace("\xa0", " ")


@pytest.mark.parametrize("rules", [1, 8, 60])
def test_a_digest_is_fitted_to_the_services_limit(posted, rules):
    [receiver] = receivers(Settings.model_validate({"notify": {"url": "pagerduty://key@api"}}))
    notices = [Notice(f"S{n}", f"r{n % rules}", True, 0.0, "83%", "") for n in range(5000)]
    assert receiver.send(digest(notices, 0, receiver.room)) is None
    summary = posted[0]["payload"]["summary"]
    assert 700 < len(summary) <= 1024
    assert summary.endswith("lists every raised alert." if rules < 60 else "...")


@pytest.mark.parametrize(("query", "seconds"), [("", 15), ("?rto=2", 2)])
def test_a_webhook_has_longer_than_apprises_4_seconds_to_answer(monkeypatch, query, seconds):
    post = MagicMock(return_value=MagicMock(status_code=200))
    monkeypatch.setattr(requests.Session, "send", post)
    [receiver] = receivers(Settings.model_validate({"notify": {"url": f"json://127.0.0.1{query}"}}))
    assert receiver.send(Letter("a", "b", True)) is None
    assert post.call_args.kwargs["timeout"] == (4, seconds)
