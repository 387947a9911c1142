import json
import re
import time
from email.utils import formatdate

import pytest

from hushpoint.errors import HushpointError, InputError
from tests.owner.alerts import AWKWARD, an_alert, delivered, opened, problem
from tests.support.waiting import wait_for

SECRET = "hunter2"


@pytest.fixture
def hook(server, load_sink, tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK", f"http://127.0.0.1:{server.server_port}/{SECRET}?to=é")
    (tmp_path / "secret").write_text(f"Bearer {SECRET}\r\n")
    return lambda more="": load_sink(f'sink = "webhook"\nurl_env = "HOOK"\nsecret_file = "secret"\n{more}')


def test_an_alert_is_posted_until_it_is_taken_always_with_one_key(server, hook, history, start):
    server.answer = 503
    start(hook())
    history.add_alerts([alert := an_alert(0, AWKWARD)])
    wait_for(lambda: len(server.requests) >= 2, "a second try")
    server.answer = 204
    wait_for(lambda: delivered(history), "the delivery")
    for path, headers, body in server.requests:
        assert (path, json.loads(body)) == (f"/{SECRET}?to=%C3%A9", alert.to_dict())
        assert (headers["Idempotency-Key"], headers["Authorization"]) == (alert.id, f"Bearer {SECRET}")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(302, "not followed"), (307, "not followed"), (401, "status 401"), ("hang", "within"), ("echo", "no HTTP")],
)
def test_a_failure_is_named_without_the_secret(server, hook, history, start, caplog, answer, cause):
    server.answer = answer
    start(hook("timeout = 0.2" * (answer == "hang")))
    history.add_alerts([an_alert()])
    assert cause in wait_for(lambda: problem(history), "the failure")
    assert SECRET not in problem(history) + caplog.text
    assert not delivered(history)
    assert "/elsewhere" not in [path for path, _, _ in server.requests]


@pytest.mark.parametrize(
    ("kind", "text", "quoted"),
    [
        ("application/json", '{"error":\n "no_text"}', '({"error": "no_text"})'),
        ("text/html", "<style>p {}</style><p>Bad &amp; sad</p>", "(Bad & sad)"),
        ("text/plain", f"Cannot POST /{SECRET}?to=%C3%A9 as Bearer {SECRET}", "(Cannot POST *** as ***)"),
        ("text/plain", f"no \\/{SECRET.upper()}", "(no \\/***)"),
        ("text/plain", "cut" + " " * 4087 + SECRET, "(cut)"),
        ("text/plain", "x " * 5000, f"({'x ' * 100})"),
    ],
    ids=["json", "html", "echo", "escaped", "cut", "long"],
)
def test_the_answers_text_is_quoted_without_the_secret(server, hook, kind, text, quoted):
    server.answer, server.headers, server.text = 404, {"Content-Type": kind}, text
    with opened(hook()) as deliver, pytest.raises(HushpointError) as failure:
        deliver(an_alert())
    assert str(failure.value) == f"the webhook answered with status 404 {quoted}"


def test_answers_that_differ_only_in_their_text_are_logged_once(server, hook, history, start, caplog):
    def answer(posted):
        server.text = f"request {len(server.requests)} failed"
        return 500

    server.answer = answer
    start(hook())
    history.add_alerts([an_alert()])
    wait_for(lambda: len(server.requests) >= 3, "three tries")
    assert caplog.text.count("status 500") == 1


def test_an_answer_that_breaks_off_keeps_its_status(server, hook):
    server.answer, server.headers, server.text = 500, {"Transfer-Encoding": "chunked"}, "no chunk"
    with opened(hook()) as deliver, pytest.raises(HushpointError, match=r"status 500$"):
        deliver(an_alert())


@pytest.mark.parametrize(
    ("status", "header", "least", "most"),
    [
        (429, "120", 120, 120),
        (400, "120", 120, 120),
        (503, "a date", 600, 1800),
        (429, "9" * 400, 3600, 3600),
        (429, "soon", 0.01, 0.01),
        (429, "Sun Nov  6 08:49:37 1994", 0.01, 0.01),
        (429, "Sun, 06 Nov 99999 08:49:37 GMT", 0.01, 0.01),
    ],
    ids=["seconds", "400", "date", "huge", "word", "past", "bad date"],
)
def test_the_next_try_waits_as_long_as_the_server_asks(server, hook, history, start, status, header, least, most):
    pauses = []
    server.answer = status
    server.headers["Retry-After"] = formatdate(time.time() + 1800, usegmt=True) if header == "a date" else header
    stopping = start(hook())._stopping
    wait = stopping.wait
    stopping.wait = lambda seconds: (server.requests and pauses.append(seconds)) or wait(seconds)
    history.add_alerts([an_alert()])
    assert least <= wait_for(lambda: pauses, "the pause")[0] <= most
    assert "status" in problem(history)
    assert not delivered(history)


@pytest.mark.parametrize("status", [400, 413, 422])
def test_a_rejected_alert_becomes_a_problem_and_holds_up_no_other(server, hook, history, start, status):
    server.answer, server.text = lambda posted: status if posted["text"] == "alert 0" else 200, "too odd"
    start(hook())
    history.add_alerts([an_alert(0), an_alert(1)])
    wait_for(lambda: len(server.requests) >= 3, "three posts")
    first, second, told = (json.loads(body) for _, _, body in server.requests[:3])
    assert (first, second) == (an_alert(0).to_dict(), an_alert(1).to_dict())
    assert (told["kind"], told["stream"]) == ("problem", "owner")
    assert re.search(rf"sink test.*status {status} \(too odd\).*pi/level: alert 0", told["text"])
    wait_for(lambda: delivered(history) == 3, "the delivery")
    assert problem(history) is None


@pytest.mark.parametrize("kinds", ["", 'kinds = ["silent"]'])
def test_sinks_that_reject_everything_say_so_once_and_go_on_showing_it(server, hook, history, start, caplog, kinds):
    server.answer = 400
    running = [start(hook(kinds)), start(hook(kinds), "other")]
    history.add_alerts([an_alert()])
    wait_for(lambda: min(delivered(history), delivered(history, "other")) >= 3, "both to come to the end")
    for each in running:
        each.close()
    restarted = start(hook(kinds))
    looks = []
    restarted._stopping.wait = lambda seconds: looks.append(seconds) or True
    wait_for(lambda: looks, "the restarted sink to be idle")
    assert [alert.kind for alert in history.alerts()] == ["silent", "problem", "problem"]
    assert problem(history) == "gave up on an alert, since the webhook answered with status 400"
    assert an_alert().id in caplog.text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("", "exactly one of"),
        ('uri = "https://hook.invalid"', "did you mean `url`"),
        ('url = ""', "not valid"),
        (f'url = "hook.invalid/{SECRET}"', "not valid"),
        (f'url = "http://hook.invalid:{SECRET}/"', "not valid"),
        (f'url = "https://me:{SECRET}@hook.invalid/"', "no login"),
        (f'url = "https://:{SECRET}@hook.invalid/"', "no login"),
        (f'url_env = "https://hook.invalid/{SECRET}"', "url_env names is not set"),
        ('url_file = "absent"', "absent cannot be read"),
        ('url = "https://hook.invalid"\nsecret_file = "owner.toml"', "not one line"),
        (f'url = "https://hook.invalid"\nsecret_header = "X-Key: {SECRET}"', "header name"),
        ('url = "https://hook.invalid"\nca_file = "owner.toml"', "as a certificate"),
    ],
)
def test_a_bad_table_is_refused_without_the_secret(load_sink, keys, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load_sink(f'sink = "webhook"\n{keys}')
    assert SECRET not in str(refusal.value)
