"""The agent's config file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from device_agent import sources
from device_agent.sources.base.source import Source
from hushpoint.bundle import DeviceGrant, read_bundle
from hushpoint.errors import InputError
from hushpoint.fhe.keys import KeySet
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.readings import TableOptions
from hushpoint.runtime.config import Duration, Size, convert, load_config, state_folder
from hushpoint.runtime.plugins import chosen_kind, keys_for, naming_faults
from hushpoint.service.monitoring import Monitoring


class OutboxSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    max_size: Size = Size(200_000_000)
    """The cap on rows that wait for a receipt, over all streams. A reading takes 8 bytes, and a row 80 more."""
    min_free: Size = Size(100_000_000)
    """Below this much free disk, the cap becomes half the outbox's file, and at least 250 kB."""
    commit_every: Duration = Duration(10)
    """How often new readings are written to the disk. Live streams commit at least four times a check."""


class AgentConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    bundle: Path
    """The device's bundle. A new one needs a restart."""
    state: Path | None = None
    """The folder of the outbox. By default $STATE_DIRECTORY, or else NAME.state beside NAME.toml."""
    broker: BrokerSettings
    monitoring: Monitoring = msgspec.field(default_factory=Monitoring)
    outbox: OutboxSettings = msgspec.field(default_factory=OutboxSettings)
    streams: dict[str, dict[str, Any]]
    """A table [streams.NAME] for each enrolled stream that is read here, with `source` and the keys of that source."""


@dataclass(frozen=True)
class Setup:
    config: AgentConfig
    state: Path
    grant: DeviceGrant
    key_sets: dict[str, KeySet]
    sources: dict[str, Source]


def load_setup(path: Path) -> Setup:
    config = load_config(path, AgentConfig)
    read = read_sources(config, path)
    grant, key_sets = read_bundle(config.bundle, DeviceGrant)
    enrolled = [stream.name for stream in grant.streams]
    for name in read:
        if name not in enrolled:
            cause = f"{path}: streams.{name}: the bundle of {grant.name} has no such stream"
            raise InputError(cause, f"it has {', '.join(enrolled)}")
    return Setup(config, state_folder(path, config.state), grant, key_sets, read)


def read_sources(config: AgentConfig, path: Path) -> dict[str, Source]:
    if not config.streams:
        raise InputError(f"{path}: streams: there is none", "add a table [streams.NAME]")
    read = {name: _source(table, path, f"streams.{name}") for name, table in config.streams.items()}
    if len(piped := [name for name, table in config.streams.items() if table["source"] == "stdin"]) > 1:
        raise InputError(f"{path}: streams.{piped[1]}: {piped[0]} reads standard input already", "use another source")
    return read


def check_sources(read: Mapping[str, Source], broker: BrokerSettings, path: Path, *, inputs: bool = False) -> None:
    """With `inputs`, every sensor must be there too."""
    for name, source in read.items():
        with naming_faults(path, f"streams.{name}"):
            source.check(broker)
            if inputs:
                source.check_input()


def _source(table: dict[str, Any], path: Path, at: str) -> Source:
    shape: type[Source] = chosen_kind(sources, Source, table, path, at)
    keys = keys_for(shape, "source", table)
    if "table" in keys:
        raise InputError(f"{path}: {at}: unknown key `table`", "write keys such as `column` in the stream's own table")
    if "table" in shape.__struct_fields__:
        of_table = set(TableOptions.__struct_fields__) - set(Source.__struct_fields__)  # a rate is taken after sampling
        keys["table"] = {key: keys.pop(key) for key in sorted(of_table) if key in keys}
        convert(keys["table"], TableOptions, path, at)  # so that a fault is named where the user wrote it
    return convert(keys, shape, path, at)
