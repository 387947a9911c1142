"""Runs in Home Assistant's own Python: `requirements` lists what it needs to start, and `schemas` checks configs."""

import asyncio
import importlib
import json
import sys
import tempfile
from pathlib import Path

import homeassistant
from homeassistant import bootstrap, core


def requirements():
    wanted, seen = [*bootstrap.DEFAULT_INTEGRATIONS, "mqtt"], set()
    while wanted:
        if (name := wanted.pop()) not in seen:
            seen.add(name)
            manifest = json.loads(
                (Path(homeassistant.__file__).parent / f"components/{name}/manifest.json").read_text()
            )
            wanted += manifest.get("dependencies", []) + manifest.get("after_dependencies", [])
            print(*manifest.get("requirements", []), sep="\n")


async def schemas():
    """Discovery drops keys that it does not know, so those count as faults too."""
    from homeassistant.components.mqtt import discovery, schemas

    with tempfile.TemporaryDirectory() as folder:
        core.HomeAssistant(folder)
        for topic, config in json.load(sys.stdin).items():
            component = discovery.TOPIC_MATCHER.fullmatch(topic.removeprefix("homeassistant/"))["component"]
            schemas.MQTT_ORIGIN_INFO_SCHEMA(config["origin"])
            checked = importlib.import_module(f"homeassistant.components.mqtt.{component}").DISCOVERY_SCHEMA(config)
            assert config.keys() <= checked.keys(), (topic, config.keys() - checked.keys())
            print(component)


requirements() if sys.argv[1] == "requirements" else asyncio.run(schemas())
