"""The curator's config file."""

from pathlib import Path

import msgspec

from curator.compute.runner import Workers
from curator.scheduling.timer import Schedule
from curator.store.store import StoreLimits
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.runtime.config import Duration
from hushpoint.service.monitoring import Monitoring


class CuratorConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    bundle: Path
    """The curator's bundle. It is read again when it is replaced."""
    state: Path | None = None
    """The folder of the store. By default $STATE_DIRECTORY, or else NAME.state beside NAME.toml."""
    heartbeat: Duration = Duration(15)
    """How often it reports to the owner."""
    broker: BrokerSettings
    monitoring: Monitoring = msgspec.field(default_factory=Monitoring)
    schedule: Schedule = msgspec.field(default_factory=Schedule)
    storage: StoreLimits = msgspec.field(default_factory=StoreLimits)
    workers: Workers = msgspec.field(default_factory=Workers)
