"""`check` and `preview`."""

import json

import pytest

MQTT = {"broker": {"url": "mqtt://hub.invalid"}, "topic": "a", "fixed_rate": True}


@pytest.mark.parametrize(
    ("kind", "keys", "key"),
    [
        ("file", {"path": "absent.csv"}, "level.path"),
        ("file", {"path": ".", "follow": True}, "level.path"),
        ("file", {"path": "a.csv", "rate": float("inf")}, "level.rate"),
        ("file", {"path": "a.csv", "column": "absent"}, "column"),
        ("file", {"path": "a.csv", "column": "absent", "follow": True}, "column"),
        ("file", {"path": "a.csv", "sample_every": 1}, "level.sample_every"),
        ("file", {"path": "a.csv", "folow": True}, "`follow`"),
        ("stdin", {"sample_every": 0}, "`sample_every`"),
        ("stdin", {"sample_every": "often"}, "level.sample_every"),
        ("stdin", {"stale_after": 5}, "`stale_after`"),
        ("stdin", {"table": {"column": 1}}, "`table`"),
        ("command", {"command": "echo 1"}, "level.command"),
        ("command", {"command": ["echo 1"]}, "level.command"),
        ("command", {"command": []}, "level.command"),
        ("command", {"command": ["echo", "\0"]}, "level.command"),
        ("command", {"command": ["echo"], "timeout": 1}, "`timeout`"),
        ("command", {"command": ["echo"], "folder": "absent"}, "level.folder"),
        ("mqtt", {**MQTT, "fixed_rate": False}, "`sample_every`"),
        ("mqtt", {**MQTT, "topic": "tele/+/SENSOR"}, "`topic`"),
        ("mqtt", {**MQTT, "broker": {"url": "hub"}}, "level.broker"),
        ("mqtt", {**MQTT, "broker": {"url": "mqtts://hub.invalid", "ca_file": "absent"}}, "level.broker: ca_file"),
        ("iio", {"name": "bme280", "channel": "temp", "root": "."}, "level.name"),
        ("hwmon", {"name": "chip", "root": "."}, "`channel`"),
        ("ds18b20", {"root": "."}, "level.id"),
        ("ds18b20", {"every": 0}, "`every`"),
        ("serial", {"port": "a.csv"}, "level.port"),
        ("serial", {"port": "a", "baud": 0}, "level.baud"),
        ("serial", {"port": "a", "framing": "9"}, "`framing`"),
    ],
)
def test_check_names_the_key_at_fault(refusal, tmp_path, kind, keys, key):
    (tmp_path / "a.csv").write_text("v\n1\n2\n3\n")
    said = refusal(kind, **keys)
    assert said.startswith("streams.level")
    assert key in said


def test_preview_shows_a_configs_streams_and_stores_nothing(site, config_of, tmp_path):
    (tmp_path / "a.csv").write_text("time,v\n2024-01-31 10:00,1\n2024-01-31 10:02,2\n2024-01-31 10:09,3\n")
    config = config_of(
        old={"source": "file", "path": "a.csv", "sample_every": "1m"},
        live={"source": "command", "command": ["echo", "7"], "every": 0.01, "sample_every": "1h"},
        broken={"source": "stdin"},
    )
    before = set(tmp_path.rglob("*"))
    done = site.run(f"hushpoint-agent preview {config} --count 3 --timeout 60 --json", status=2, input="")
    streams = json.loads(done.stdout)["streams"]
    assert streams["old"]["readings"][1:] == [
        {"time": "2024-01-31T10:01:00.000Z", "value": 1},
        {"time": "2024-01-31T10:02:00.000Z", "value": 2},
    ]
    assert [each["value"] for each in streams["live"]["readings"]] == [7, 7, 7]
    assert done.stderr == "hushpoint-agent: broken: standard input: it is empty\n"
    assert site.run(f"hushpoint-agent preview {config} --stream old").stdout.count("\nold ") == 5
    assert set(tmp_path.rglob("*")) == before
