"""What `suggest` prints works as it stands."""

import json
import shlex
import threading

import msgspec
from click.testing import CliRunner

from device_agent.cli import agent
from tests.support.brokers import Listener

T = 1_710_320_400


def suggested(*words):
    done = CliRunner().invoke(agent, ["suggest", *map(str, words), "--json"], catch_exceptions=False)
    found = json.loads(done.stdout)
    return found, msgspec.toml.decode(found["config"])["streams"]


def test_a_files_sensors_can_be_enrolled_and_read(site, tmp_path, tap):
    rooms = ['k\\ "1"; $(x)', "garage"]
    rows = (
        f"{T + 60 * at},{room},{20 - 15 * n + at % 3},{at * 6 + n},52"
        for at in range(30)
        for n, room in enumerate(rooms)
    )
    (path := tmp_path / "log.csv").write_text("\n".join(["time,room,Temp (°C),kWh,lat", *rows, ""]))
    found, streams = suggested(path)
    assert list(streams) == ["k-1-x-temp", "garage-temp", "k-1-x-kwh", "garage-kwh"]
    assert (found["sensors"]["garage-temp"]["bounds"], found["sensors"]["garage-temp"]["every"]) == ([2, 10], 60)
    for name, first in (("k-1-x-temp", [20, 21]), ("garage-kwh", [0.1, 0.1])):
        assert tap(streams[name].pop("source"), **streams[name]).until_count(2).values[:2] == first
    [line] = found["enrol"]
    assert shlex.split(line)[-4:] == ["--reading-every", "1m", "--check-every", "5m"]
    site.run("hushpoint init --broker mqtt://hub.invalid")
    assert "Enrolled 4 streams of pi" in site.run(line).stdout


def test_a_topics_sensors_are_told_apart(mosquitto):
    stopping = threading.Event()
    messages = [("t/radio", {"id": at, "temp": at / 10, "time": T}) for at in (17, 203)] + [("t/door", "ON")]

    def publish(sensor):
        while not stopping.wait(0.05):
            for topic, message in messages:
                sensor.mqtt.publish(topic, json.dumps(message).encode())

    with Listener(mosquitto.start().url, "unused") as sensor:
        (thread := threading.Thread(target=publish, args=(sensor,))).start()
        try:
            streams = suggested("--topic", "t/#", "--broker", mosquitto.url, "--for", "2s")[1]
        finally:
            stopping.set()
            thread.join()
    assert {name: (each["topic"], each.get("field"), each.get("where")) for name, each in streams.items()} == {
        "radio-17-temp": ("t/radio", "temp", "id=17"),
        "radio-203-temp": ("t/radio", "temp", "id=203"),
        "door": ("t/door", None, None),
    }
    assert all(each.get("fixed_rate") or each["sample_every"] for each in streams.values())
