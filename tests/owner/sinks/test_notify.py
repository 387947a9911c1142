"""The sink `notify`, against servers on loopback."""

import base64
import email
import email.policy
import io
import json
import logging
import shutil
import socket
import subprocess
import time
import urllib.request
from contextlib import suppress
from types import SimpleNamespace

import pytest
import requests
from aiosmtpd.controller import Controller

from hushpoint.errors import InputError
from owner.alerts import notification
from owner.demo.brokers import free_port
from owner.sinks.base.sink import Context
from tests.owner.alerts import AWKWARD, add_change, enrolled, problem
from tests.support.waiting import wait_for

SECRET = "hunter2"
PNG = b"\x89PNG"
MARKUP = "*b* [a](http://e.invalid) <i>@everyone"


def table(*urls, more=""):
    return f'sink = "notify"\nurls = {json.dumps(urls)}\nwait = 0\n{more}'


@pytest.fixture
def send(history, load_sink):
    """Call it with an address, and the incident of one sensor goes there."""

    def sending(url, name="flow", more=""):
        [sink] = load_sink(table(url, more=more)).destinations("test").values()
        alerts = history.incidents.alerts(add_change(history, f"pump/{name}"))
        with sink.opened(Context("test", history)) as channel:
            channel.deliver(notification.of_incident(alerts, ()))

    return sending


@pytest.fixture
def logged(caplog):
    """What reaches the product's log. `caplog` also listens to loggers that pass nothing on."""
    caplog.set_level(logging.DEBUG)
    logging.getLogger().addHandler(handler := logging.StreamHandler(text := io.StringIO()))
    yield text
    logging.getLogger().removeHandler(handler)


def bodies(server):
    return [json.loads(body) for _, _, body in server.requests]


def test_a_message_says_what_moved_and_when_in_local_time(server, send, monkeypatch):
    server.answer = 200
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XST-9")
        time.tzset()
        send(f"json://127.0.0.1:{server.server_port}")
    time.tzset()
    [message] = bodies(server)
    assert message["title"] == "pump: flow changed"
    assert message["message"] == "flow: level rose from 4 to 5 bar\nSince 2023-11-15 07:13:20 XST"
    assert base64.b64decode(message["attachments"][0]["base64"]).startswith(PNG)


def test_mail_arrives_with_its_chart_and_markup_stays_text(send):
    got = []

    class Keeping:
        async def handle_DATA(self, server, session, envelope):  # noqa: N802
            got.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    (smtp := Controller(Keeping(), "127.0.0.1", free_port(), server_hostname="localhost")).start()
    try:
        send(
            f"mailto://127.0.0.1:{smtp.port}?from=a@example.invalid&to=b@example.invalid&format=html", AWKWARD + "$\\x$"
        )
    finally:
        smtp.stop()
    [mail] = got
    parts = {part.get_content_type(): part.get_content() for part in mail.walk() if not part.is_multipart()}
    assert (mail["Subject"], parts["image/png"][:4]) == ("pump: 1 sensor changed", PNG)
    assert ("&lt;img" in parts["text/html"], "<img" in parts["text/html"]) == (True, False)


@pytest.mark.parametrize("takes_attachments", [True, False])
def test_a_real_ntfy_server_gets_it_with_or_without_the_chart(send, tmp_path, takes_attachments):
    if not shutil.which("ntfy"):
        pytest.skip("ntfy is not installed")
    host = f"127.0.0.1:{free_port()}"
    (config := tmp_path / "server.yml").write_text(f'listen-http: "{host}"\nbase-url: "http://{host}"\n')
    command = ["ntfy", "serve", "--config", config, *["--attachment-cache-dir", tmp_path / "files"] * takes_attachments]

    def get(address):
        with suppress(OSError), urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as answer:
            return answer.read()

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as ntfy:
        try:
            wait_for(lambda: get(f"http://{host}/v1/health"), "ntfy")
            assert ntfy.poll() is None
            send(f"ntfy://{host}/alerts?mode=private", "débit")
            [message] = map(json.loads, wait_for(lambda: get(f"http://{host}/alerts/json?poll=1"), "it").splitlines())
            chart = get(message["attachment"]["url"])[:4] if "attachment" in message else None
        finally:
            ntfy.kill()
    assert (message["title"], chart) == ("pump: débit changed", PNG if takes_attachments else None)
    assert message["message"].startswith("débit: level rose from 4 to 5 bar\nSince ")


@pytest.mark.parametrize(
    ("url", "absent"),
    [
        ("tgram://123456789:abcdefg_hijklmnop/100", ["<i>"]),
        ("slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ", ["<i>", '"mrkdwn": true']),
        (f"discord://{'1' * 24}/{'t' * 64}", ["*b*", "](", "@everyone"]),
        ("mmost://chat.invalid/3ccdd113474722377935511fc85d3dd4", ["*b*", "](", "@everyone"]),
        ("gchat://space/key/token", ["<i>", "]("]),
        ("ntfy://push.invalid/topic?mode=private&format=markdown", ["*b*", "](", "<i>"]),
    ],
)
def test_a_name_is_no_markup_in_any_service(send, monkeypatch, url, absent):
    sent = []

    def request(session, method, url, data=None, **options):
        sent.append(data)
        return SimpleNamespace(status_code=200, headers={}, content=b"ok", text="ok", close=lambda: None)

    monkeypatch.setattr(requests.Session, "request", request)
    send(url, MARKUP, "chart = false")
    [text] = sent
    assert "level rose" in text
    assert [markup for markup in absent if markup in text] == []


def test_a_service_that_is_down_delays_only_its_own_messages(history, tmp_path, server, start, load_sink, logged):
    enrolled(tmp_path, pump="a", fan="a")
    server.answer, server.text = lambda body: 200 if "up" in body else 503, f"no {SECRET} here"
    address = f"json://me:{SECRET}@127.0.0.1:{server.server_port}/{SECRET}"
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        nowhere = f"form://127.0.0.1:{unused.getsockname()[1]}/{SECRET}"
        sinks = load_sink(table(address, f"{address}?:up=1", nowhere, more="chart = false")).destinations("phone")
        for name, sink in sinks.items():
            start(sink, name)
        for count, device in enumerate(("pump", "fan"), 1):
            add_change(history, f"{device}/a")
            wait_for(lambda count=count: sum("up" in body for body in bodies(server)) == count, "the one that works")
        failing = wait_for(lambda: len(found := history.sinks.failing()) == 2 and found, "the failures")
        assert failing["phone (JSON)"] == ("its service did not take a message (status 503)", 2)
        assert "cannot be reached" in failing["phone (Form)"][0]
        taken, server.answer = [], lambda body: taken.append(body["title"]) or 200
        wait_for(lambda: len(taken) == 2 and not problem(history, "phone (JSON)"), "the mended one")
    assert taken == ["pump: a changed", "fan: a changed"]
    assert SECRET not in logged.getvalue() + str(failing)


def test_addresses_come_from_a_file_or_a_variable(load_sink, tmp_path, monkeypatch):
    (tmp_path / "urls").write_bytes("\ufeff# mine\r\n\r\n ntfys://push.invalid/a \r\njson://a.invalid\r\n".encode())
    monkeypatch.setenv("URLS", "json://b.invalid  json://a.invalid")
    sinks = load_sink('sink = "notify"\nurls_file = "urls"\nurls_env = "URLS"').destinations("to")
    assert {name: sink.urls for name, sink in sinks.items()} == {
        "to (ntfy)": ("ntfys://push.invalid/a",),
        "to (JSON)": ("json://a.invalid",),
        "to (JSON 2)": ("json://b.invalid",),
    }


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"nosuch://{SECRET}", "address 2 of urls is not one"),
        (f"https://example.invalid/{SECRET}", "not one that Apprise"),
        (f"tgram://{SECRET}/1", "not one that Apprise"),
        (f"json://a.invalid:99999/{SECRET}", "not one that Apprise"),
        (f"ntfy://a.invalid/{SECRET} b!", "not one that Apprise"),
        (f"json://[{SECRET}", "not one that Apprise"),
        ("ntfy://", "not one that Apprise"),
        ("", "not one that Apprise"),
        (f"mqtt://me:{SECRET}@Curator.invalid/topic", "curator's broker"),
        (f"ntfys://curator.invalid/{SECRET}", "curator's broker"),
    ],
)
def test_a_wrong_address_is_refused_and_not_repeated(load_sink, logged, url, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load_sink(table("json://a.invalid", url))
    assert SECRET not in str(refusal.value) + logged.getvalue()


def test_on_one_machine_only_the_brokers_own_port_is_refused(load_sink):
    with pytest.raises(InputError, match="curator's broker"):
        load_sink(table("mqtt://localhost/topic"), "mqtt://127.0.0.1:1883")
    for url, more in (("json://127.0.0.1:8000", ""), ("mqtt://localhost/topic", "trust_curator_broker = true")):
        assert load_sink(table(url, more=more), "mqtt://127.0.0.1:1883").urls == (url,)
