"""The owner's config file, owner.toml."""

from pathlib import Path
from typing import Annotated, Any

import msgspec

from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.runtime.config import Size, convert, load_config
from hushpoint.runtime.plugins import chosen_kind, keys_for, naming_faults
from hushpoint.service.monitoring import Monitoring
from owner import sinks
from owner.sinks.base.sink import Sink
from owner.upkeep.heartbeat import HeartbeatSettings
from owner.upkeep.retention import HistorySettings


class PageSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    enabled: bool = True
    """Whether `watch` serves the page."""
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] | None = None
    """Its port on 127.0.0.1, or 0 for any. By default 8427, or any if that is taken."""


class InboxLimits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    max_inbox_size: Size = Size(5_000_000_000)
    """The cap on results that wait to be decrypted. Past it a window fails, and a look-back can make it again."""


class OwnerMonitoring(Monitoring, frozen=True, kw_only=True):
    levels: bool = False
    """Serve each stream's latest level as hushpoint_level. It is decrypted, and the metrics ask for no login."""


class OwnerConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    broker: BrokerSettings
    monitoring: OwnerMonitoring = msgspec.field(default_factory=OwnerMonitoring)
    history: HistorySettings = msgspec.field(default_factory=HistorySettings)
    heartbeat: HeartbeatSettings | None = None
    page: PageSettings = msgspec.field(default_factory=PageSettings)
    storage: InboxLimits = msgspec.field(default_factory=InboxLimits)
    sinks: dict[str, dict[str, Any]] = {}
    """A table [sinks.NAME] for each place that alerts go to, with `sink` and the keys of that sink."""


def load_owner_config(path: Path) -> tuple[OwnerConfig, dict[str, Sink]]:
    config, read = load_config(path, OwnerConfig), {}
    for name, table in config.sinks.items():
        shape: type[Sink] = chosen_kind(sinks, Sink, table, path, at := f"sinks.{name}")
        read[name] = convert(keys_for(shape, "sink", table), shape, path, at)
        with naming_faults(path, at):
            read[name].check(config.broker)
    if config.heartbeat:
        with naming_faults(path, "heartbeat"):
            config.heartbeat.check()
    return config, read


def as_toml(comment: str, table: dict[str, Any]) -> str:
    return "".join(f"# {line}\n" for line in comment.splitlines()) + "\n" + msgspec.toml.encode(table).decode()
