import pytest

from tests.support.daemon import streamfit
from tests.support.receiver import SECRET, Receiver
from tests.support.waiting import free_port


def test_each_receiver_is_tried_and_a_failure_shows(managed, tmp_path):
    good, bad, config = managed(Receiver), managed(Receiver), tmp_path / "streamfit.toml"
    bad.fail(403)
    absent = f'[[notify]]\nurl = "json://127.0.0.1:{free_port()}/{SECRET}"\n'
    config.write_text(f'{bad.config}{good.config}{absent}[[alerts]]\nname = "r"\nflaw = "any"')
    done = streamfit("notify", "--config", config)
    assert done.stdout.splitlines() == [
        "notify 1 (JSON): not sent: it answered with HTTP status 403",
        "notify 2 (JSON): sent",
        "notify 3 (JSON): not sent: it could not be reached, or did not answer in time",
    ]
    assert (done.returncode, done.stderr) == (
        1,
        "Error: 2 of 3 receivers did not take the notice\n",
    )
    assert good.expect("streamfit: test notice")["message"].endswith("come here for: r.")


def test_with_no_receiver_it_says_how_to_add_one():
    done = streamfit("notify")
    assert done.returncode == 1
    assert "add a [[notify]] section" in done.stderr


def test_the_heartbeat_is_tried_too_and_a_receiver_learns_whether_it_gets_troubles(
    managed, tmp_path
):
    hook, config = managed(Receiver), tmp_path / "streamfit.toml"
    config.write_text(f'[health]\nheartbeat_url = "{hook.heartbeat_url}"\n{hook.config}')
    done = streamfit("notify", "--config", config)
    assert (done.returncode, done.stdout) == (0, "notify 1 (JSON): sent\nheartbeat: sent\n")
    assert hook.beats == 1 and "will come here. " in hook.notices[0]["message"]
    hook.fail(404)
    config.write_text(f'[health]\nheartbeat_url = "{hook.heartbeat_url}"\n')
    done = streamfit("notify", "--config", config)
    assert done.stdout == "heartbeat: not sent: it answered with HTTP status 404\n"
    assert done.returncode == 1 and SECRET not in done.stderr


@pytest.mark.parametrize("key", ["notify.url_file", "health.heartbeat_url_file"])
def test_only_the_commands_that_use_a_secrets_file_need_it(tmp_path, key):
    (tmp_path / "s.toml").write_text(f'{key} = "absent"\nlisten = "127.0.0.1:{free_port()}"')

    def run(*arguments, **options):
        return streamfit(*arguments, "--config=s.toml", cwd=tmp_path, **options)

    for command in (["config"], ["notify"], ["run", "--http=off"]):
        done = run(*command)
        assert done.returncode == 1 and "_file absent: No such file" in done.stderr
    assert run("fit", "-", input="date,high,low\n2024-03-01,2,1\n2024-03-04,3,2").returncode == 0


@pytest.mark.parametrize("key", ["notify.url_file", "health.heartbeat_url_file"])
def test_a_url_in_the_place_of_its_file_is_not_repeated(tmp_path, key):
    (tmp_path / "s.toml").write_text(f'{key} = "http://127.0.0.1:9/{SECRET}"')
    done = streamfit("config", "--config=s.toml", cwd=tmp_path)
    assert done.returncode == 1 and "looks like a URL" in done.stderr
    assert SECRET not in done.stdout + done.stderr
