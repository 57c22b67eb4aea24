"""The dispatcher, with real commands and a real server on loopback."""

import asyncio
import json
import shutil
import ssl
import time
import tomllib
from pathlib import Path

import pytest
from aiohttp import web

from fpmon.config import ConfigError, starter, validate
from fpmon.detection.findings import Kind, Severity
from fpmon.hooks import dispatcher as dispatching
from fpmon.hooks import outbox
from fpmon.hooks.dispatcher import Dispatcher
from fpmon.incidents.incident import Phase, Transition
from tests.support.certificates import self_signed
from tests.support.incidents import START, incident
from tests.support.servers import free_port

KEY = "T0000/s3cr3t"
LIFE = [Transition(Phase.START, incident()), Transition(Phase.END, incident(end=START + 60))]


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(outbox, "MAX_RETRY_SECONDS", 0.02)
    monkeypatch.setattr(dispatching, "FAILURE_PAUSE_SECONDS", 0.02)
    monkeypatch.setattr(dispatching, "STOP_SECONDS", 0.05)


def hooks(folder=Path(), **tables):
    return validate(tomllib.loads(starter()) | {"hooks": tables}, folder=folder).hooks


def shell(script, folder, **more):
    return hooks(it={"command": ["sh", "-c", f"cd {folder}; {script}"], **more})


async def until(check):
    async with asyncio.timeout(60):
        while not check():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def phases(file):
    return [json.loads(line)["phase"] for line in file.read_text().splitlines()]


class Chat:
    """Answers with each of `statuses`, and then with 200. None means no answer at all."""

    def __init__(self):
        self.statuses, self.posts, self.headers = [], [], None

    async def take(self, request):
        self.headers = request.headers
        status = self.statuses.pop(0) if self.statuses else 200
        if status is None:
            await asyncio.Event().wait()
        if status == 200:
            self.posts.append(await request.json())
        return web.Response(status=status, text=request.path, headers={"Location": "/"})

    async def listen(self, tls=None):
        port = free_port()
        await web.TCPSite(self.runner, "127.0.0.1", port, ssl_context=tls).start()
        return f"http{'s' * bool(tls)}://127.0.0.1:{port}/{KEY}"


@pytest.fixture
async def chat():
    chat = Chat()
    chat.runner = web.ServerRunner(web.Server(chat.take, access_log=None), shutdown_timeout=0.01)
    await chat.runner.setup()
    chat.url = await chat.listen()
    yield chat
    await chat.runner.cleanup()


async def test_a_command_reads_the_incident_as_json_and_no_shell_sees_it(tmp_path):
    hostile = incident(target="$(touch pwned)", summary="`touch pwned`; touch pwned")
    dispatcher = Dispatcher(shell("cat >> told", tmp_path), page_url="https://noc.example.net/f")
    async with dispatcher.running():
        dispatcher.submit([Transition(Phase.START, hostile)])
        await until(lambda: dispatcher.status()["it"].delivered)
    told = json.loads((tmp_path / "told").read_text())
    assert (told["phase"], told["target"]) == ("start", "$(touch pwned)")
    assert told["link"] == "https://noc.example.net/f/incidents/5f3a9c1e"
    assert told["filters"].keys() == {"bpf", "nftables", "bird", "exabgp"}
    assert [file.name for file in tmp_path.iterdir()] == ["told"]


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("sleep 600", "took longer than 200ms"),
        ("yes", "took longer than 200ms"),
        ("yes >&2", "took longer than 200ms"),
        ("kill -SEGV $$", "was killed by signal 11"),
        (f"echo no https://x/{KEY} >&2; exit 3", "exited with code 3: no (a URL)"),
    ],
)
async def test_a_faulty_command_loses_nothing(fault, error, tmp_path):
    timeout = "200ms" if "200ms" in error else "1m"
    dispatcher = Dispatcher(shell(f"ulimit -c 0; {fault}", tmp_path, timeout=timeout))
    async with dispatcher.running():
        dispatcher.submit(LIFE)
        await until(lambda: dispatcher.status()["it"].failures)
        status = dispatcher.status()["it"]
        assert (status.error, status.queued, status.is_failing) == (error, 2, True)
        dispatcher.configure(shell("cat >> told", tmp_path))
        await until(lambda: not dispatcher.status()["it"].queued)
    assert phases(tmp_path / "told") == ["start", "end"]
    assert not dispatcher.status()["it"].is_failing


async def test_a_stop_ends_a_hanging_command_with_its_children(tmp_path):
    dispatcher = Dispatcher(shell("sleep 600 & echo $! > draft; mv draft child; wait", tmp_path))
    async with dispatcher.running():
        dispatcher.submit(LIFE)
        await until((tmp_path / "child").exists)
    state = Path(f"/proc/{int((tmp_path / 'child').read_text())}/stat")

    def has_ended():
        try:
            return state.read_text().split()[2] == "Z"
        except OSError:
            return True

    await until(has_ended)


async def test_a_command_may_print_much_ignore_its_input_and_leave_a_child(tmp_path):
    script = "head -c 300000 /dev/zero >&2; (until [ -e done ]; do sleep 0.1; done) &"
    dispatcher = Dispatcher(shell(script, tmp_path, timeout="1m"))
    try:
        async with dispatcher.running():
            dispatcher.submit(LIFE)
            await until(lambda: dispatcher.status()["it"].delivered == 2)
    finally:
        (tmp_path / "done").touch()
    assert dispatcher.status()["it"].failures == 0


async def test_a_webhook_is_tried_until_it_answers_and_its_key_stays_secret(chat, caplog):
    chat.statuses = [500, 302, 404]
    settings = {"url": chat.url, "headers": {"X-Token": "t0ken"}}
    absent = {"url": f"http://127.0.0.1:{free_port()}/{KEY}"}
    dispatcher = Dispatcher(hooks(chat=settings, absent=absent))
    async with dispatcher.running():
        dispatcher.submit(LIFE)
        await until(lambda: len(chat.posts) == 2 and dispatcher.status()["absent"].failures)
    assert [post["phase"] for post in chat.posts] == ["start", "end"]
    assert (chat.headers["X-Token"], chat.headers["Content-Type"]) == ("t0ken", "application/json")
    status = dispatcher.status()
    assert (status["chat"].failures, status["chat"].error) == (3, "answered with status 404")
    assert status["absent"].error == "cannot be reached: Connection refused"
    assert "answered with status 500" in caplog.text
    assert "s3cr3t" not in f"{caplog.text}{status}{hooks(chat=settings)}"


async def test_no_more_are_sent_at_once_than_is_set(chat):
    chat.statuses = [None] * 5
    dispatcher = Dispatcher(hooks(chat={"url": chat.url, "concurrency": 2, "timeout": "1m"}))
    async with dispatcher.running():
        dispatcher.submit(Transition(Phase.START, incident(id=id)) for id in "abcde")
        await until(lambda: len(chat.statuses) <= 3)
        await asyncio.sleep(0.1)
        assert len(chat.statuses) == 3


async def test_a_private_authority_must_be_named(chat, tmp_path):
    self_signed(tmp_path)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "certificate.pem", tmp_path / "key.pem")
    url = await chat.listen(tls)
    trusting = {"url": url, "tls": {"ca": "certificate.pem"}}
    dispatcher = Dispatcher(hooks(tmp_path, trusting=trusting, wary={"url": url}))
    async with dispatcher.running():
        dispatcher.submit(LIFE[:1])
        await until(lambda: chat.posts and dispatcher.status()["wary"].failures)
    assert dispatcher.status()["wary"].error == "has a certificate that is not trusted; see tls.ca"


async def test_a_key_cannot_mention_or_link_in_a_chat(chat):
    dispatcher = Dispatcher(hooks(chat={"url": chat.url}), page_url="http://noc")
    async with dispatcher.running():
        summary = "<!channel> @all ![](http://x) a&b\n"
        dispatcher.submit([Transition(Phase.START, incident(summary=summary))])
        await until(lambda: chat.posts)
    assert chat.posts[0]["text"].replace("\N{ZERO WIDTH SPACE}", "·") == (
        "Started (page): &lt;!channel&gt; @·all ![]·(http:·//x) a&amp;b\\n\n"
        "<http://noc/incidents/5f3a9c1e|Incident 5f3a9c1e>"
    )


@pytest.mark.parametrize(
    ("choice", "told"),
    [
        ({}, "flood"),
        ({"severities": ["page", "notice"]}, "flood surge"),
        ({"kinds": "surge"}, "surge"),
        ({"kinds": ["surge", "flood"], "severities": "page"}, "flood"),
    ],
)
def test_a_hook_chooses_by_severity_and_kind_and_never_what_is_silenced(choice, told):
    hook = hooks(it={"command": "true", **choice})["it"]
    flood, surge = incident(kind=Kind.FLOOD), incident(kind=Kind.SURGE, severity=Severity.NOTICE)
    offered = flood, surge, incident(kind=Kind.FLOOD, silenced_by="works")
    assert [each.kind for each in offered if hook.wants(each)] == told.split()


async def test_what_was_flushed_is_delivered_after_a_kill_and_then_not_again(tmp_path):
    killed = Dispatcher(shell("false", tmp_path), tmp_path / "state")
    killed.submit(LIFE)
    await killed.flush()
    for replayed in [], LIFE:
        dispatcher = Dispatcher(shell("cat >> told", tmp_path), tmp_path / "state")
        async with dispatcher.running():
            dispatcher.submit(replayed)
            await until(lambda d=dispatcher: not d.status()["it"].queued)
        assert phases(tmp_path / "told") == ["start", "end"]


async def test_a_queue_whose_folder_was_deleted_is_written_again(tmp_path):
    killed = Dispatcher(shell("false", tmp_path), tmp_path / "state")
    killed.submit(LIFE)
    await killed.flush()
    shutil.rmtree(tmp_path / "state")
    await killed.flush()
    dispatcher = Dispatcher(shell("false", tmp_path), tmp_path / "state")
    async with dispatcher.running():
        assert dispatcher.status()["it"].queued == len(LIFE)


async def test_a_queue_of_version_1_opens(tmp_path):
    fields = {
        "id": "a",
        "kind": "spam",
        "severity": "page",
        "start": 1,
        "detected": 2,
        "summary": "",
    }
    message = {"phase": "start", "time": time.time(), "record": {"version": 1, "incident": fields}}
    stored = {"it": {"waiting": [message], "open": [message], "remembered": ["5f3a9c1e"]}}
    (tmp_path / "hooks.json").write_text(json.dumps({"version": 1, "hooks": stored}))
    dispatcher = Dispatcher(shell("cat >> told", tmp_path), tmp_path)
    async with dispatcher.running():
        dispatcher.submit(LIFE)
        await until(lambda: not dispatcher.status()["it"].queued)
    assert json.loads((tmp_path / "told").read_text())["kind"] == "spam"


@pytest.mark.parametrize("stored", ['{"version": 1, "hoo', '{"version": 2}', "[]"])
async def test_a_queue_that_cannot_be_read_is_set_aside(stored, tmp_path, caplog):
    (tmp_path / "hooks.json").write_text(stored)
    async with Dispatcher(shell("true", tmp_path), tmp_path).running():
        assert (tmp_path / "hooks.damaged").read_text() == stored
    assert "is set aside" in caplog.text


async def test_a_disk_that_fails_holds_back_the_checkpoint_but_not_the_message(tmp_path):
    (tmp_path / "hooks.draft").mkdir()
    dispatcher = Dispatcher(shell("true", tmp_path), tmp_path)
    async with dispatcher.running():
        dispatcher.submit(LIFE)
        with pytest.raises(IsADirectoryError):
            await dispatcher.flush()
        await until(lambda: dispatcher.status()["it"].delivered == 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "hooks.it: needs either a command or a url"),
        ({"command": "true", "url": "http://x"}, "needs either"),
        ({"command": "divert --now"}, "command: is run without a shell"),
        ({"command": []}, "is run without a shell"),
        ({"url": f"chat.example.net/{KEY}"}, "url: must be an address like"),
        ({"url": f"https://x:port/{KEY}"}, "url: must be an address like"),
        ({"url": "http://x", "headers": {"A": f"{KEY}\nB: c"}}, "headers.A: is not a header"),
        ({"command": "true", "headers": {"A": "b"}}, "headers: is only for a hook with a url"),
        ({"command": "true", "kinds": "ddos"}, "'ddos' is not a kind"),
    ],
)
def test_a_hook_that_cannot_work_is_refused(settings, message):
    with pytest.raises(ConfigError) as refusal:
        hooks(it=settings)
    assert message in str(refusal.value)
    assert KEY not in str(refusal.value)
