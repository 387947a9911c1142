import json
import time

import pytest

from device_agent.sources import mqtt
from hushpoint.mqtt.client import Received
from tests.support.brokers import Listener

TOPIC = "zigbee2mqtt/cellar/east wall"


@pytest.fixture
def subscribe(mosquitto, tap):
    """The source, once it has counted the retained value as a gap, and a function that publishes."""
    with Listener(mosquitto.start().url, "unused") as sensor:

        def publish(*payloads, retain=False):
            for payload in payloads:
                data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
                assert sensor.mqtt.publish_confirmed(TOPIC, data, retain=retain)

        def start(**keys):
            publish(b"99", retain=True)
            reading = tap("mqtt", broker={"url": mosquitto.url}, topic=TOPIC, **keys)
            return reading.until(lambda: "retained" in reading.problem), publish

        yield start


def test_only_fresh_finite_values_are_readings(subscribe):
    reading, publish = subscribe(fixed_rate=True)
    publish(b"21.5", b"nan", b"None", b"", b"\xff\x00", b"1" * 70_000, b"ON")
    publish(b"22", retain=True)  # as ESPHome does; to a subscriber it is news
    assert (reading.until_count(3).values, reading.gaps, reading.problem) == ([21.5, 1, 22], 6, "")


def test_a_mistyped_field_is_a_problem_that_lists_the_fields(subscribe):
    reading, publish = subscribe(fixed_rate=True, field="temp")
    publish({"temperature": 21.5, "battery": 87})
    assert "'temperature', 'battery'" in reading.until(lambda: reading.gaps == 2).problem


def test_a_sensor_that_reports_on_change_is_sampled_until_it_is_stale(subscribe):
    reading, publish = subscribe(field="params.switch:0.apower", sample_every=0.01, stale_after=0.1)
    publish({"params": {"switch:0": {"apower": 41.7}}}, {"params": {"switch:0": {"voltage": 230}}})
    gaps = reading.until_count(10).gaps
    reading.until(lambda: reading.gaps > gaps + 5)
    assert (reading.values[:10], reading.problem) == ([41.7] * 10, "")
    assert len(reading.values) <= 11


def test_an_outage_is_a_problem_and_the_topic_is_subscribed_again(subscribe, mosquitto):
    reading, _ = subscribe(fixed_rate=True)
    mosquitto.kill()
    reading.until(lambda: "the broker at" in reading.problem)
    with Listener(mosquitto.start().url, "unused") as sensor:
        reading.until(lambda: sensor.mqtt.publish(TOPIC, b"5") or reading.values)
    assert set(reading.values) == {5}


@pytest.mark.parametrize(("padding", "kept"), [(0, mqtt.MAX_QUEUED), (49_999, mqtt.MAX_QUEUED_BYTES // 50_000)])
def test_a_flood_takes_bounded_memory_and_is_counted(source_of, padding, kept):
    inbox = mqtt._Inbox(source_of("mqtt", broker={"url": "mqtt://hub.invalid"}, topic=TOPIC, fixed_rate=True))
    for _ in range(6000):
        inbox.put(Received(TOPIC, b"1" + b" " * padding, retained=False))
    batch = inbox.take()
    assert (len(batch.readings), batch.readings.skipped) == (kept, 6000 - kept)
    assert "faster" in str(batch.problem)


@pytest.mark.parametrize("url", ["mqtt://LOCALHOST:1883", "mqtt://127.0.0.1", "mqtt://[::1]", "mqtts://localhost."])
def test_the_curators_broker_is_refused_unless_it_is_meant(refusal, source_of, url):
    keys = {"broker": {"url": url}, "topic": TOPIC, "fixed_rate": True}
    assert refusal("mqtt", **keys).startswith("streams.level.broker: ")
    assert source_of("mqtt", **keys, allow_curator_broker=True).topic == TOPIC


def test_several_devices_stop_the_stream_until_one_is_picked(subscribe, monkeypatch):
    opened, inbox = [], mqtt._Inbox
    monkeypatch.setattr(mqtt, "_Inbox", lambda source: opened.append(source) or inbox(source))
    mixed, publish = subscribe(fixed_rate=True, field="t")
    picked, _ = subscribe(fixed_rate=True, field="t", where="id=17")
    messages = [{"id": 17, "t": 20}, {"id": 203, "t": 4}] * 2
    publish(*messages)
    mixed.until(lambda: "'17' and '203'" in mixed.problem)
    for _ in range(30):  # long enough for another error's next try
        publish(*messages[::-1])
        time.sleep(0.01)
    assert set(picked.until_count(62).values) == {20}
    assert (mixed.stop().values in ([], [20]), len(opened)) == (True, 2)
