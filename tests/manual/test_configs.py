"""Every config that the docs and deploy/ show loads."""

import re
import textwrap

import click
import msgspec
import pytest
import yaml

from curator.config import CuratorConfig
from device_agent.config import AgentConfig, read_sources
from hushpoint.runtime.config import load_config
from hushpoint.runtime.plugins import chosen_kind
from owner import sinks
from owner.config import OwnerConfig, load_owner_config
from owner.sinks.base.sink import Sink
from tests.support.manual import PAGES, blocks_of
from tests.support.site import ROOT

REQUIRED = {"broker": {"url": "mqtts://curator-broker.invalid"}}
SHAPES = (OwnerConfig, CuratorConfig, AgentConfig)


def examples():
    for path in sorted(ROOT.glob("deploy/**/*.toml")):
        yield pytest.param(path.read_text(), id=path.name)
    for path in PAGES:
        for number, block in enumerate(blocks_of(path, "toml"), 1):
            yield pytest.param(textwrap.dedent(block), id=f"{path.name}-{number}")


@pytest.mark.parametrize("text", list(examples()))
def test_the_example_loads(text, tmp_path, monkeypatch):
    """An example may show only some tables. The files and variables that it names are not looked for."""
    table = msgspec.toml.decode(text)
    fitting = [shape for shape in SHAPES if set(table) <= set(shape.__struct_fields__)]
    assert fitting, f"no role has all of {list(table)}"
    shape = fitting[0]
    needed = REQUIRED | ({} if shape is OwnerConfig else {"bundle": "some.bundle"})
    needed |= {"streams": {"level": {"source": "stdin"}}} if shape is AgentConfig else {}
    (path := tmp_path / "example.toml").write_bytes(msgspec.toml.encode(needed | table))
    config = load_config(path, shape)
    if shape is AgentConfig:
        assert list(read_sources(config, path)) == list(config.streams)
    elif shape is OwnerConfig:
        for name, sink in config.sinks.items():
            monkeypatch.setattr(chosen_kind(sinks, Sink, sink, path, name), "check", lambda self, broker: None)
        assert list(load_owner_config(path)[1]) == list(config.sinks)


def dask_commands():
    for path in PAGES:
        for line in re.findall(r"\bdask (?:scheduler|worker) [^`\n]*", path.read_text()):
            yield line.replace("$TLS", "").split()
    for service in yaml.safe_load((ROOT / "deploy/container/compose.yaml").read_text())["services"].values():
        if service.get("command", [""])[0] == "dask":
            yield service["command"]


@pytest.mark.parametrize("command", list(dask_commands()), ids=lambda command: command[1])
def test_dask_is_started_with_its_web_pages_on_loopback(command):
    main = pytest.importorskip(f"distributed.cli.dask_{command[1]}").main
    options = main.make_parser(click.Context(main)).parse_args(command[2:])[0]
    assert options.get("dashboard_address") == "127.0.0.1:0"
