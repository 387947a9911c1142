import json
import re
import signal
from types import SimpleNamespace

import pytest

from hushpoint.errors import HushpointError, InputError
from hushpoint.mqtt.client import Connected, Disconnected
from owner.attention import actions
from owner.sinks import home_assistant
from owner.sinks.base.sink import Context
from tests.owner.alerts import AWKWARD, add_change, an_alert, delivered, enrolled, opened, problem
from tests.support.brokers import OPEN, Listener, embedded
from tests.support.site import ROOT
from tests.support.waiting import wait_for

EVENTS = "homeassistant/event/hushpoint/alerts/config"


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(home_assistant, "_SUBSCRIBE_SECONDS", 0)


def table(url, more="", devices="false"):
    return f'sink = "home_assistant"\nbroker.url = "{url}"\ndevices = {devices}\n{more}'


def heard(listener, topic):
    return [json.loads(message.payload) for message in list(listener.messages) if message.topic == topic]


def test_entities_are_discovered_and_names_stay_text(mosquitto, load_sink, history, start):
    sent = [an_alert(0, f"pi/{AWKWARD}"), an_alert(1, f"pi/{AWKWARD}#")]
    with Listener(mosquitto.start().url) as live:
        start(load_sink(table(mosquitto.url)))
        history.add_alerts(sent)
        wait_for(lambda: len(heard(live, "hushpoint/alerts")) == 2, "both events")
        assert heard(live, "hushpoint/alerts") == [{"event_type": "silent", **alert.to_dict()} for alert in sent]
    with Listener(mosquitto.url) as restarted:
        wait_for(lambda: len(restarted.messages) == 5, "what is retained")
    topics = [message.topic for message in restarted.messages]
    assert all(re.fullmatch(r"[\w/-]+", topic, re.ASCII) for topic in topics)
    [event] = heard(restarted, EVENTS)
    assert (event["state_topic"], "silent" in event["event_types"]) == ("hushpoint/alerts", True)
    sensors = {each["name"]: each for topic in topics if "/sensor/" in topic for each in heard(restarted, topic)}
    assert len({sensor["unique_id"] for sensor in sensors.values()}) == 2
    for alert in sent:
        assert heard(restarted, sensors[alert.stream]["state_topic"]) == [alert.to_dict()]
        assert sensors[alert.stream]["value_template"] == "{{ value_json.text[:255] }}"


def test_alerts_wait_for_the_broker(mosquitto, load_sink, history, start):
    start(load_sink(table(mosquitto.url)))
    history.add_alerts([an_alert()])
    assert "cannot be reached" in wait_for(lambda: problem(history), "the failure")
    mosquitto.start()
    wait_for(lambda: delivered(history), "the delivery")
    assert problem(history) is None


def test_entities_come_back_after_a_broker_has_forgotten_them(mosquitto, load_sink):
    with opened(load_sink(table(mosquitto.start().url))) as deliver:
        deliver(an_alert())
        mosquitto.kill()
        with Listener(mosquitto.start().url) as live:
            wait_for(lambda: len(live.messages) == 3, "two configs and a state")
        with Listener(mosquitto.url) as restarted:
            wait_for(lambda: len(restarted.messages) == 3, "what is retained")
    assert (len(heard(restarted, EVENTS)), heard(live, "hushpoint/alerts")) == (1, [])


@pytest.mark.parametrize("birth", ["homeassistant/status", "own/status"])
def test_without_retained_messages_entities_come_back_when_home_assistant_starts(mosquitto, load_sink, birth):
    mosquitto.start(f"{OPEN}retain_available false\n")
    with opened(load_sink(table(mosquitto.url, 'broker.retain_status = false\ndiscovery_prefix = "own"'))) as deliver:
        deliver(an_alert())
        with Listener(mosquitto.url, "own/event/#") as home:
            home.mqtt.publish(birth, b"online")
            [config] = wait_for(lambda: heard(home, "own/event/hushpoint/alerts/config"), "the discovery")
    assert config["state_topic"] == "hushpoint/alerts"


def test_an_event_leaves_home_assistant_time_to_subscribe_after_each_discovery(mosquitto, load_sink, monkeypatch):
    clock = SimpleNamespace(now=0, pauses=[])
    monkeypatch.setattr(home_assistant, "time", SimpleNamespace(monotonic=lambda: clock.now, sleep=clock.pauses.append))
    monkeypatch.setattr(home_assistant, "_SUBSCRIBE_SECONDS", 2)
    with Listener(mosquitto.start().url) as home, opened(load_sink(table(mosquitto.url))) as deliver:
        deliver(an_alert(0))
        clock.now = 60
        deliver(an_alert(1))
        home.mqtt.publish("homeassistant/status", b"online")
        wait_for(lambda: len(heard(home, EVENTS)) == 2, "the second discovery")
        deliver(an_alert(2))
    assert clock.pauses == [2, 0, 2]


@pytest.mark.parametrize(("allowed", "denied"), [("homeassistant/#", "hushpoint/"), ("hushpoint/#", EVENTS)])
def test_an_alert_that_the_acl_denies_waits(mosquitto, load_sink, history, start, tmp_path, allowed, denied):
    (acl := tmp_path / "acl").write_text(f"topic write {allowed}\n")
    start(load_sink(table(mosquitto.start(f"{OPEN}acl_file {acl}\n").url)))
    history.add_alerts([an_alert()])
    wait_for(lambda: problem(history) or delivered(history), "the attempt")
    assert re.search(f"denied a message to {denied}.*Not authorized.*ACL", problem(history) or "")
    assert not delivered(history)
    acl.write_text("topic write homeassistant/#\ntopic write hushpoint/#\n")
    mosquitto.process.send_signal(signal.SIGHUP)
    wait_for(lambda: delivered(history), "the delivery")


def test_a_broker_without_mqtt_5_still_gets_alerts(load_sink, caplog, monkeypatch):
    monkeypatch.chdir(ROOT)
    with embedded() as url, Listener(url) as live, opened(load_sink(table(url))) as deliver:
        deliver(an_alert())
        wait_for(lambda: heard(live, "hushpoint/alerts"), "the event")
    assert "alerts that it denies go unnoticed" in caplog.text


@pytest.fixture
def scripted(monkeypatch):
    """Call it with the event that answers each connection in turn. It returns the connections, as they are made."""

    def script(*answers):
        made = []

        def connect(broker, subscriptions, on_event, **options):
            made.append(SimpleNamespace(on_event=on_event, **options))
            on_event(answers[len(made) - 1])
            return SimpleNamespace(publish_confirmed=lambda *message, retain: True, close=lambda: None)

        monkeypatch.setattr(home_assistant, "Mqtt", connect)
        return made

    return script


def test_a_broker_that_is_just_starting_is_not_taken_for_one_without_mqtt_5(scripted, load_sink):
    scripted(Disconnected(InputError("it is down")), Connected())
    with pytest.raises(InputError, match="it is down"), opened(load_sink(table("mqtt://home.invalid"))):
        pytest.fail("it fell back to MQTT 3.1.1")


@pytest.mark.parametrize(("retains", "topics"), [("true", []), ("false", ["homeassistant/status"])])
def test_the_fallback_subscribes_only_if_nothing_is_retained(scripted, load_sink, retains, topics):
    made = scripted(Connected(), Disconnected(InputError("it hung up")), Connected())
    with opened(load_sink(table("mqtt://home.invalid", f"broker.retain_status = {retains}"))):
        assert (made[-1].version_5, made[-1].optional_subscriptions) == (False, topics)


def test_no_event_goes_out_between_a_lost_connection_and_the_next_discovery(scripted, load_sink):
    made = scripted(Connected(), Connected())
    with opened(load_sink(table("mqtt://home.invalid"))) as deliver:
        made[-1].on_event(Disconnected(InputError("it hung up")))
        with pytest.raises(HushpointError, match="it hung up"):
            deliver(an_alert())


@pytest.mark.parametrize(
    ("curator", "own"),
    [
        ("mqtt://broker.invalid", "mqtts://Broker.invalid.:8883"),
        ("mqtt://127.0.0.1:1883", "mqtt://localhost"),
        ("mqtt://localhost", "mqtt://[::1]"),
    ],
)
def test_the_curators_broker_is_refused_unless_it_is_trusted(load_sink, curator, own):
    with pytest.raises(InputError, match=r"curator's broker.*trust_curator_broker = true"):
        load_sink(table(own), curator)
    assert load_sink(table(own, "trust_curator_broker = true"), curator).broker.url == own


@pytest.mark.parametrize("key", ["node", "discovery_prefix"])
def test_a_wildcard_cannot_get_into_a_topic(load_sink, key):
    with pytest.raises(InputError, match=f"{key} may hold only"):
        load_sink(table("mqtt://home.invalid", f'{key} = "a/#"'))


def retained(mosquitto):
    """By topic, once a message of our own has come after them."""
    with Listener(mosquitto.url) as listener:
        listener.mqtt.publish("end", b"end")
        wait_for(lambda: any(message.topic == "end" for message in list(listener.messages)), "what is retained")
    return {message.topic: message.payload for message in listener.messages if message.retained}


def test_a_device_has_a_problem_sensor_and_levels_only_while_the_config_asks(mosquitto, load_sink, history, tmp_path):
    def shown(more=""):
        with load_sink(table(mosquitto.url, more, "true")).opened(Context("test", history)) as channel:
            channel.refresh()
            return retained(mosquitto)

    enrolled(tmp_path, pump=["flow"], fan=["speed"])
    mosquitto.start()
    history.sinks.add("test")
    add_change(history, "pump/flow")
    history.add_alerts([an_alert(0, "fan/speed")])
    found = shown("levels = true")
    configs = [json.loads(data) for topic, data in found.items() if "sensor/" in topic]
    problems = {at["device"]["name"]: json.loads(found[at["state_topic"]]) for at in configs if "device_class" in at}
    assert (problems["pump"]["problem"], problems["pump"]["availability"]) == ("ON", "online")
    assert (problems["fan"]["availability"], found["hushpoint/status"]) == ("offline", b"online")
    [level] = [config for config in configs if "unit_of_measurement" in config]
    assert (level["unit_of_measurement"], found[level["state_topic"]]) == ("bar", b"5")
    assert retained(mosquitto)["hushpoint/status"] == b"offline"
    actions.stop_watching(history, ["fan/speed"], retire=True)
    assert [topic for topic in shown() if "level" in topic or "fan" in topic] == []


def test_devices_are_announced_again_at_the_birth_message(mosquitto, load_sink, start, tmp_path):
    enrolled(tmp_path, pump=["flow"])
    with Listener(mosquitto.start().url, "hushpoint/devices/#") as home:
        start(load_sink(table(mosquitto.url, "broker.retain_status = false", "true")))
        wait_for(lambda: len(home.messages) == 1, "the state")
        home.mqtt.publish("homeassistant/status", b"online")
        wait_for(lambda: len(home.messages) == 2, "the state again")


def test_an_account_that_may_publish_only_alerts_still_gets_them(
    mosquitto, load_sink, history, start, tmp_path, caplog
):
    enrolled(tmp_path, pump=["flow"])
    allowed = ("homeassistant/event/#", "homeassistant/sensor/#", "hushpoint/alerts", "hushpoint/streams/#")
    (acl := tmp_path / "acl").write_text("".join(f"topic write {topic}\n" for topic in allowed))
    start(load_sink(table(mosquitto.start(f"{OPEN}acl_file {acl}\n").url, devices="true")))
    wait_for(lambda: "cannot show devices" in caplog.text, "the denial")
    history.add_alerts([an_alert()])
    wait_for(lambda: delivered(history), "the delivery")
