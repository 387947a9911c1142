"""The page's server, without a browser."""

import json
import os
import pty
import signal
import socket
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from click.testing import CliRunner

from hushpoint.errors import InputError
from owner.cli import owner
from owner.page import server
from owner.page.server import served
from owner.site.home import Home
from tests.owner.alerts import START, add_change, an_alert, stepping, stream_through
from tests.support.waiting import wait_for

PRIVATE = ("/", *(f"/api/{at}" for at in ("version", "streams", "alerts", "overview", "device?name=pi")))
PRIVATE += ("/api/chart?stream=pi/level",)


def get(link, route, **headers):
    parts = urlsplit(link)
    headers = {"Authorization": f"Bearer {parts.query.removeprefix('token=')}", **headers}
    with closing(HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request("GET", route, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers


def ask(link, route):
    status, body, _ = get(link, f"/api/{route}")
    assert status == 200, body
    return json.loads(body)


def test_every_route_needs_the_token_and_a_local_name(world, link):
    world.enrol()
    for route in PRIVATE:
        status, _, headers = get(link, route, Host="localhost:9000")
        assert (status, headers["Cache-Control"]) == (200, "no-store")
        assert headers["Content-Security-Policy"].startswith("default-src 'none'")
        wrong = [{"Authorization": token} for token in ("", "Bearer ", "Bearer wrong", "Bearer é")]
        for headers in wrong + [{"Host": host} for host in ("other.test", "localhost.other.test", "")]:
            status, body, _ = get(link, route, **headers)
            assert (status, "pi/level" in body) == (403, False)


@pytest.mark.parametrize(
    ("query", "status", "said"),
    [
        ("stream=absent", 404, "no such stream"),
        ("stream=pi/level&since=nan", 400, "since must be a number"),
        ("stream=pi/level&points=many", 400, "points must be a number"),
        ("stream=pi/level&since=2&until=1", 400, "not before"),
    ],
)
def test_a_bad_query_gets_one_line(world, link, query, status, said):
    world.enrol()
    answer, body, _ = get(link, f"/api/chart?{query}")
    assert (answer, said in body, body.count("\n")) == (status, True, 1)


def test_the_routes_give_health_summaries_and_changes(world, link):
    before = ask(link, "version")
    stream_through(world, stepping())
    world.run_until(lambda: ask(link, "streams")["streams"][0]["health"]["rows"])
    [stream], chart = ask(link, "streams")["streams"], ask(link, "chart?stream=pi/level")
    assert (stream["name"], stream["changes"], stream["last_window"]) == ("pi/level", 1, "change")
    assert chart["summaries"]["mean"]["average"] == world.means()
    assert (chart["extent"], [change["time"] for change in chart["changes"]]) == ([START, START + 159], [START + 80])
    assert ask(link, "version") != before


def test_thinning_keeps_a_spike_and_zooming_finds_its_block(world, link):
    world.enrol()
    world.history.run(
        """WITH RECURSIVE block (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM block LIMIT 50000)
        INSERT INTO blocks
        SELECT 'old', n, 'pi/level', 10, 10 * n, 10 * n + 9, 7 * (n = 31337), NULL, NULL, 1, NULL, NULL FROM block"""
    )
    whole = ask(link, "chart?stream=pi/level&points=100")
    assert (whole["blocks"], len(whole["first_times"]), max(whole["summaries"]["mean"]["greatest"])) == (50000, 100, 7)
    near = ask(link, "chart?stream=pi/level&since=313365&until=313385")
    assert (near["first_times"], near["summaries"]["mean"]["average"]) == ([313360, 313370, 313380], [0, 7, 0])


def test_alerts_come_newest_first_even_while_the_history_is_being_written(world, link):
    world.history.add_alerts([an_alert(number, f"pi/{number % 2}") for number in range(6)])
    with world.history.transaction():
        world.history.add_alerts([an_alert(7, "pi/1")])
        found = ask(link, "alerts?stream=pi/1&limit=2")
    assert ([each["text"] for each in found["alerts"]], found["more"]) == (["alert 5", "alert 3"], True)


def test_a_taken_port_is_avoided_unless_it_was_asked_for(world, monkeypatch):
    world.start_owner()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(server, "USUAL_PORT", port := taken.getsockname()[1])
        with served(world.home) as link:
            assert urlsplit(link).port != port
            assert ask(link, "streams")["streams"] == []
        with pytest.raises(InputError, match=f"{port} .Address already in use"), served(world.home, port):
            pass


def test_watch_shows_the_token_to_a_terminal_and_never_to_a_log(site, broker):
    def print_link():
        return CliRunner().invoke(owner, ["page", "--home", str(site.home)], catch_exceptions=False).stdout.strip()

    Home(site.home).create(f'broker.url = "{broker}"\npage.port = 0\n')
    watch = site.start("hushpoint watch", "owner")
    wait_for(lambda: "the page is at" in site.log("owner"), "the page")
    link = print_link()
    assert ask(link, "alerts")["alerts"] == []
    assert (site.home / "page.link").stat().st_mode & 0o777 == 0o600
    watch.send_signal(signal.SIGTERM)
    assert (watch.wait(60), (site.home / "page.link").exists()) == (0, False)
    assert link.partition("token=")[2] not in site.log("owner") + (site.folder / "owner.out").read_text()

    screen, terminal = pty.openpty()
    watch = site.start("hushpoint watch", "owner", stderr=terminal)
    os.close(terminal)
    with os.fdopen(screen) as lines:
        shown = next(line for line in lines if "page is at" in line).split()[-1]
        assert get(shown, "/")[0] == 200
    assert urlsplit(shown).query != urlsplit(link).query
    watch.kill()
    watch.wait()

    site.start("hushpoint watch --no-page", "owner")
    wait_for(lambda: not (site.home / "page.link").exists(), "the stale link to go")
    with pytest.raises(InputError, match="serving no page"):
        print_link()


def post(link, action, body, query="", **headers):
    parts = urlsplit(link)
    headers = {"Authorization": f"Bearer {parts.query.removeprefix('token=')}", **headers}
    with closing(HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request("POST", f"/api/{action}{query}", json.dumps(body), headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


@pytest.mark.parametrize("action", ["mute", "unmute", "acknowledge", "normal", "fault"])
def test_only_a_post_with_the_token_from_the_page_itself_changes_anything(world, link, action):
    world.enrol()
    incident = add_change(world.history, "pi/level")
    world.history.mutes.add("pi", 1e10)
    body = {"target": "pi", "span": "1h"} if "mute" in action else {"incident": incident}
    before, parts = ask(link, "version"), urlsplit(link)
    origins = ("http://other.test", "null", "http://127.0.0.1:1", f"https://{parts.netloc}")
    for headers in (*({"Origin": at} for at in origins), {"Sec-Fetch-Site": "same-site"}, {"Authorization": ""}):
        assert post(link, action, body, f"?{parts.query}", **headers)[0] == 403
    assert (get(link, f"/api/{action}")[0], ask(link, "version")) == (405, before)
    assert post(link, action, body, Origin=f"http://{parts.netloc}")[0] == 200
    assert ask(link, "version") != before


@pytest.mark.parametrize(
    ("action", "body", "said"),
    [
        ("mute", {"target": "pi"}, "not a duration"),
        ("mute", {"target": "nobody", "span": "1h"}, "no device"),
        ("mute", [], "not valid"),
        ("normal", {"incident": "absent"}, "no such incident"),
    ],
)
def test_a_bad_order_gets_one_line(world, link, action, body, said):
    world.enrol()
    status, answer = post(link, action, body)
    assert (status, said in answer, answer.count("\n")) == (400, True, 1)


def test_the_first_screen_puts_what_needs_attention_first_and_can_be_searched(world, link):
    for device in ("a", "b", "c", "d"):
        world.enrol(device, [f"of {device}"])
    world.history.add_alerts([an_alert(0, "d/of d")])
    add_change(world.history, "c/of c")
    world.history.mutes.add("b", 1e10)
    found = ask(link, "overview?limit=3")
    assert [(at["name"], at["state"]) for at in found["devices"]] == [
        ("d", "silent"),
        ("c", "incident"),
        ("b", "muted"),
    ]
    assert ([at["title"] for at in found["incidents"]], found["device_count"]) == (
        ["c: of c changed", "d is silent"],
        4,
    )
    for search, names in (("MUTED", ["b"]), ("of+c+incident", ["c"]), ("%25", [])):
        assert [at["name"] for at in ask(link, f"overview?search={search}")["devices"]] == names
    assert [at["stream"] for at in ask(link, "alerts?device=c")["alerts"]] == ["c/of c"]
