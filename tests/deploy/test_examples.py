"""Every config that the docs and deploy/ show loads, and the reference lists every key."""

import re
import textwrap

import click
import msgspec
import pytest
import yaml

from curator.config import CuratorConfig
from device_agent.config import AgentConfig, read_sources
from hushpoint.runtime.config import Duration, Size, convert, load_config
from hushpoint.runtime.plugins import chosen_kind
from owner import sinks
from owner.config import OwnerConfig, load_owner_config
from owner.sinks.base.sink import Sink
from tests.support.site import ROOT

REQUIRED = {"broker": {"url": "mqtts://curator-broker.invalid"}}
SHAPES = (OwnerConfig, CuratorConfig, AgentConfig)


def examples():
    for path in sorted(ROOT.glob("deploy/**/*.toml")):
        yield pytest.param(path.read_text(), id=path.name)
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        for number, block in enumerate(re.findall(r"```toml\n(.*?)```", path.read_text(), re.DOTALL), 1):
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


def fields_of(shape, prefix=""):
    for field in msgspec.structs.fields(shape):
        if hasattr(field.type, "__struct_fields__"):
            yield from fields_of(field.type, f"{field.name}.")
        else:
            yield prefix + field.name, field


def test_the_reference_gives_every_key_with_its_default():
    rows = re.findall(r"^\| `([\w.]+)` \| (.*?) \|", (ROOT / "docs/configuration.md").read_text(), re.MULTILINE)
    fields = {}
    for shape in (AgentConfig, CuratorConfig, OwnerConfig):  # in the order of the page
        for key, field in fields_of(shape):
            fields.setdefault(key, []).append(field)
    assert {key for key, _ in rows} == set(fields)
    for key, shown in rows:
        field = fields[key].pop(0)
        assert (shown == "required") == field.required, key
        if isinstance(field.default, Duration | Size | str | bool | int):
            value = msgspec.toml.decode(f"value = {shown.strip('`')}")["value"]
            assert convert(value, field.type, ROOT) == field.default, key


def dask_commands():
    for path in sorted(ROOT.glob("docs/*.md")):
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
