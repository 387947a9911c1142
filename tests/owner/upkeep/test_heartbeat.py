import time

import pytest

from hushpoint.errors import InputError
from hushpoint.runtime.config import Duration
from owner.config import load_owner_config
from owner.status import read_status
from owner.upkeep import heartbeat
from owner.upkeep.heartbeat import HeartbeatSettings
from tests.owner.alerts import an_alert


@pytest.fixture
def beating(world, server):
    url = f"http://127.0.0.1:{server.server_port}/hunter2"
    world.start_owner(heartbeat=HeartbeatSettings(url=url, every=Duration(0.01)))
    world.run_until(lambda: len(server.requests) >= 2)


def stops(server, wait):
    wait()
    count = len(server.requests)
    wait()
    return len(server.requests) == count


@pytest.mark.usefixtures("beating")
def test_it_is_called_whatever_is_found_and_only_while_watch_works(world, server, monkeypatch):
    def work():
        until = time.monotonic() + 0.4
        world.run_until(lambda: time.monotonic() > until)

    world.history.add_alerts([an_alert(0, "curator")])
    count = len(server.requests)
    world.run_until(lambda: len(server.requests) > count + 2)
    assert {(path, body) for path, _, body in server.requests} == {("/hunter2", b"")}
    assert stops(server, lambda: time.sleep(0.4))
    monkeypatch.setattr(heartbeat, "disk_fault", lambda folder: "No space left on device")
    assert stops(server, work)


@pytest.mark.usefixtures("beating")
def test_a_failure_is_shown_without_the_address(world, server, caplog):
    server.answer = 404
    world.run_until(lambda: "the heartbeat's address answered with status 404" in read_status(world.home)["problems"])
    assert ("status 404" in caplog.text, "hunter2" in caplog.text) == (True, False)


@pytest.mark.parametrize("keys", ['url = "ftp://a.invalid"', "", 'url = "http://a.invalid"\nevery = 0'])
def test_a_wrong_table_is_refused(tmp_path, keys):
    (path := tmp_path / "owner.toml").write_text(f'broker.url = "mqtt://b.invalid"\n[heartbeat]\n{keys}')
    with pytest.raises(InputError, match=r"owner\.toml: heartbeat: "):
        load_owner_config(path)
