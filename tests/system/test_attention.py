"""Mutes, labels and retirement, from the command line, with the three roles running."""

import json

import numpy as np
import pytest

import owner.commands.streams
import owner.service
from hushpoint.errors import HushpointError, InputError
from hushpoint.mqtt.client import Connected, Disconnected
from owner.alerts import liveness
from owner.attention.devices import read_devices
from owner.config import OwnerMonitoring
from owner.site.enrolment import Extras
from owner.status import read_status
from tests.support.data import noise
from tests.system.test_alerts import say
from tests.system.test_live import LIVE
from tests.system.test_uploads import Sensors

AT = np.arange(3000)
TWICE = np.resize(noise(1000), 3000) + 8 * (AT >= 1000) * (AT % 1000 >= 300) * (AT % 1000 < 500)


def states(world):
    return {device.name: device.streams for device in read_devices(world.history, world.home.site())}


@pytest.mark.parametrize(("word", "alerts"), [("acknowledge", 1), ("normal", 1), ("fault", 2)])
@pytest.mark.parametrize("is_watching", [True, False])
def test_a_fault_is_told_again_only_if_it_was_called_one(world, begin, word, alerts, is_watching):
    begin(uplink="ckks", **LIVE)
    sensors = Sensors(world, {"level": TWICE})
    sensors.read(1400)
    world.blocks(140)
    if not is_watching:
        world.stop("owner")
    site_before = world.home.site_file.read_bytes()
    [incident] = json.loads(say(world, "incidents", "--json"))["incidents"]
    assert incident["id"][:8] in say(world, word, incident["id"][:8] if is_watching else "pi")
    if not is_watching:
        world.start_owner()
    assert states(world) == {"pi": {"level": "well" if word == "normal" else "incident"}}
    sensors.read(3000)
    world.blocks(300)
    first = json.loads(say(world, "incidents", "--json"))["incidents"][0]
    assert (first["ending"], bool(first["acknowledged"])) == ("normal" if word == "normal" else "back", True)
    assert (len(world.alerts("change")), world.home.site_file.read_bytes()) == (alerts, site_before)


def test_an_incident_that_has_lasted_opens_again_as_a_fault(world, begin):
    begin(uplink="ckks", **LIVE)
    Sensors(world, {"level": noise(1500) + 8 * (AT[:1500] >= 700)}).read(1500)
    world.blocks(150)
    assert (read_status(world.home)["incidents"], states(world)) == ([], {"pi": {"level": "incident"}})
    assert "still open; a fault" in say(world, "fault", "pi")


def test_a_mute_works_before_the_first_watch_and_has_an_end(world):
    world.enrol(names=["a", "b"])
    assert "Muted pi until" in say(world, "mute", "pi", "--for", "2h")
    assert "Muted until" in say(world, "status")
    world.start_owner()
    assert states(world) == {"pi": {"a": "muted", "b": "muted"}}
    for words, cause in (
        (("mute", "nobody", "--for", "1h"), "no device 'nobody'; choose from pi"),
        (("mute", "pi", "--for", "0"), "more than no time"),
        (("mute", "pi", "--for", "2y"), "at most a year"),
        (("unmute", "pi/a"), "all of pi is muted"),
        (("acknowledge", "pi"), "has had no incident"),
        (("normal", "abcdef"), "no single incident"),
    ):
        with pytest.raises(InputError, match=cause):
            say(world, *words)
    say(world, "unmute", "pi")
    assert states(world) == {"pi": {"a": "waiting", "b": "waiting"}}


@pytest.mark.parametrize("target", ["pi", "pi/a"])
def test_what_is_retired_raises_no_alert(world, begin, monkeypatch, target):
    monkeypatch.setattr(owner.commands.streams, "tell_curator", lambda home, serial: True)
    begin(names=["a", "b"], uplink="ckks")
    sensors = Sensors(world, {name: noise(250) for name in "ab"})
    sensors.read(250)
    world.windows(2)
    world.stop("pi")
    say(world, "retire", target)
    monkeypatch.setattr(liveness, "allowed_silence", lambda stream, health: 0)
    world.rest()
    assert [alert.stream for alert in world.history.alerts()] == ([] if target == "pi" else ["pi/b"])
    assert (states(world)["pi"]["a"], len(world.means("pi/a"))) == ("retired", 16)
    say(world, "enrol", "pi", "a", *["--bounds", "-10", "10", "--statistic", "mean", "--replace"])
    assert states(world)["pi"]["a"] != "retired"


@pytest.mark.usefixtures("_impatient")
@pytest.mark.parametrize("broker_seconds", [0, 0.6], ids=["broker first", "curator first"])
def test_a_lost_broker_and_the_silent_curator_are_one_incident(world, begin, monkeypatch, broker_seconds):
    monkeypatch.setattr(owner.service, "_BROKER_SECONDS", broker_seconds)
    begin()
    world.rest()
    world.stop("curator")
    world.step(20)
    [client] = world.clients
    client.on_event(Disconnected(InputError("the broker is gone")))
    world.services["owner"]._liveness._patience = 0.3
    [problem], [silence] = world.told("problem"), world.told("silent")
    assert (problem.incident, states(world)) == (silence.incident, {"pi": {"level": "unknown"}})
    client.on_event(Connected())
    world.start_curator()
    world.told("resolved"), world.told("resumed")
    assert {alert.incident for alert in world.history.alerts()} == {problem.incident}
    assert world.history.incidents.get(problem.incident).ending == "back"


@pytest.mark.usefixtures("_impatient")
@pytest.mark.parametrize("choices", [LIVE, {}], ids=["live", "windowed"])
def test_a_stream_whose_last_result_failed_is_not_well(world, begin, choices):
    begin(uplink="ckks", **choices)
    world.services["owner"].inbox._overflow = lambda size: "the inbox was full"
    world.send(noise(160))
    world.told("inconclusive")
    assert states(world) == {"pi": {"level": "unknown"}}


@pytest.mark.parametrize("levels", [False, True])
def test_prometheus_gets_levels_only_if_the_config_asks(world, levels):
    world.enrol(extras=Extras("bar"))
    world.export()
    watcher = world.start_owner(monitoring=OwnerMonitoring(levels=levels))
    world.start_curator()
    world.send([2.5] * 160)
    world.windows(1)
    found = [(metric.values, metric.units) for metric in watcher.vitals().metrics if metric.name == "level"]
    assert found == [({"pi/level": pytest.approx(2.5)}, {"pi/level": "bar"})] * levels


def test_a_test_message_goes_through_every_sink_and_a_failure_is_named(world, server):
    server.answer, address = 200, f"127.0.0.1:{server.server_port}"
    world.home.config.write_text(
        f'broker.url = "mqtt://b.invalid"\nsinks.log = {{sink = "file", path = "log"}}\n'
        f'sinks.phone = {{sink = "notify", urls = ["json://{address}"]}}\n'
        f'sinks.hook = {{sink = "webhook", url = "http://{address}"}}\n'
    )
    assert say(world, "test-sink").count("Sent a test message") == 3
    sent = [*(body for _, _, body in server.requests), (world.home.folder / "log").read_bytes()]
    assert [json.loads(body)["title"] for body in sent] == ["Hushpoint: a test"] * 3
    server.answer = 401
    with pytest.raises(HushpointError, match=r"the sink phone \(JSON\) failed.*status 401"):
        say(world, "test-sink", "phone")
