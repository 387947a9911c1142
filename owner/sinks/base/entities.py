"""The devices that Home Assistant is shown, as MQTT discovery has them."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from owner.attention.devices import Device, read_devices
from owner.sinks.base.sink import Context
from owner.site.model import Generation

ORIGIN = {"name": "Hushpoint"}

_UNAVAILABLE = ("silent", "unknown")


class Messages(NamedTuple):
    """By topic."""

    configs: dict[str, bytes]
    states: dict[str, bytes]


def object_id(name: str) -> str:
    """Safe in a topic whatever the name holds, and different for names that differ only in what is left out."""
    readable = "_".join(re.findall("[a-z0-9]+", name.lower()))[:48]
    return f"{readable}_{hashlib.sha256(name.encode()).hexdigest()[:10]}"


def status_topic(node: str) -> str:
    return f"{node}/status"


def device_messages(context: Context, prefix: str, node: str, *, with_levels: bool) -> Messages:
    site, found = context.site(), Messages({}, {})
    streams = site.current()
    levels = context.history.blocks.latest_levels(list(streams)) if with_levels else {}
    for device in read_devices(context.history, site):
        if device.state == "retired":
            continue
        topic = f"{node}/devices/{object_id(device.name)}"
        names = [f"{device.name}/{name}" for name, state in device.streams.items() if state != "retired"]
        measured = [streams[name] for name in names if name in levels]
        for component, entity, config in _entities(device, measured, node, topic):
            found.configs[f"{prefix}/{component}/{node}/{entity}/config"] = json.dumps(config).encode()
        found.states[topic] = json.dumps(_state(device)).encode()
        for stream in measured:
            level = levels[stream.full_name] if device.streams[stream.name] not in _UNAVAILABLE else None
            found.states[_level_topic(node, stream)] = b"None" if level is None else f"{level:.7g}".encode()
    return found


def _state(device: Device) -> dict[str, Any]:
    """One silent sensor is a problem. The device is unavailable when nothing is known of any."""
    states = set(device.streams.values()) - {"retired"}
    return {
        "problem": "ON" if device.incidents or "unknown" in states else "OFF",
        "availability": "offline" if states <= set(_UNAVAILABLE) else "online",
        "attributes": {
            "status": device.state,
            "sensors": [name for name, state in device.streams.items() if state in ("incident", *_UNAVAILABLE)],
            "incidents": device.incidents,
            "muted_until": device.muted_until,
        },
    }


def _entities(
    device: Device, measured: list[Generation], node: str, topic: str
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    def common(entity: str) -> dict[str, Any]:
        own = {"identifiers": [f"{node}_{object_id(device.name)}"], "name": device.name, "manufacturer": "Hushpoint"}
        return {
            "unique_id": f"{node}_{entity}",
            "qos": 1,
            "device": {**own, "via_device": node},
            "origin": ORIGIN,
            "availability_mode": "all",
            "availability": [
                {"topic": status_topic(node)},
                {"topic": topic, "value_template": "{{ value_json.availability }}"},
            ],
        }

    problem = {
        "device_class": "problem",
        "state_topic": topic,
        "value_template": "{{ value_json.problem }}",
        "json_attributes_topic": topic,
        "json_attributes_template": "{{ value_json.attributes | tojson }}",
    }
    yield "binary_sensor", (entity := f"{object_id(device.name)}_problem"), problem | common(entity)
    for stream in measured:
        level = {"name": stream.name, "state_topic": _level_topic(node, stream), "state_class": "measurement"}
        unit = {"unit_of_measurement": stream.unit} if stream.unit else {}
        yield "sensor", (entity := f"{object_id(stream.full_name)}_level"), level | unit | common(entity)


def _level_topic(node: str, stream: Generation) -> str:
    return f"{node}/levels/{object_id(stream.full_name)}"
