"""`config-help` explains every key, and the defaults that it shows are the real ones."""

import re
from pathlib import Path

import msgspec
import pytest
from click.testing import CliRunner

from curator.cli import curator
from curator.config import CuratorConfig
from device_agent import sources
from device_agent.cli import agent
from device_agent.config import AgentConfig
from device_agent.sources.base.source import Source
from hushpoint.runtime.config import convert
from hushpoint.runtime.config_help import described_keys
from hushpoint.runtime.plugins import kind_named, kinds_in
from owner import sinks
from owner.cli import owner
from owner.config import OwnerConfig
from owner.sinks.base.sink import Sink

CASES = {"agent": (agent, [], AgentConfig), "curator": (curator, [], CuratorConfig), "owner": (owner, [], OwnerConfig)}
CASES |= {f"source {kind}": (agent, [kind], kind_named(sources, Source, kind)) for kind in kinds_in(sources)}
CASES |= {f"sink {kind}": (owner, [kind], kind_named(sinks, Sink, kind)) for kind in kinds_in(sinks)}


@pytest.mark.parametrize(("group", "arguments", "shape"), CASES.values(), ids=CASES)
def test_every_key_is_printed_with_a_meaning(group, arguments, shape):
    printed = CliRunner().invoke(group, ["config-help", *arguments], catch_exceptions=False).stdout
    described = dict(described_keys(shape))
    assert {key.partition(".")[0] for key in described} == set(shape.__struct_fields__) - {"table"}
    assert [key for key, text in described.items() if not text.partition("[")[0]] == []
    assert re.findall(r"^  (\S+)", printed, re.MULTILINE) == list(described)


@pytest.mark.parametrize("role", ["agent", "curator", "owner"])
def test_a_config_that_spells_out_the_defaults_is_the_default_one(role):
    shape = CASES[role][2]
    needed = {"broker": {"url": "mqtt://a"}, "bundle": "a", "streams": {}, "heartbeat": {"url": "a"}}
    least = {key: needed[key] for key in needed if key in shape.__struct_fields__}
    if role == "curator":
        del least["heartbeat"]
    spelt = msgspec.json.decode(msgspec.json.encode(least))
    for key, text in described_keys(shape):
        if default := re.search(r"\[default: (.*)\]$", text):
            table, _, name = key.rpartition(".")
            (spelt.setdefault(table, {}) if table else spelt)[name] = msgspec.toml.decode(f"x = {default[1]}")["x"]
    assert len(spelt) > len(least)
    assert convert(spelt, shape, Path()) == convert(least, shape, Path())
