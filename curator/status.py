"""How a curator is doing, read from its state folder."""

import time
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec

from curator.health import health_by_name
from curator.registry import Registry
from curator.store import LOCK, Store
from hushpoint.files import is_locked
from hushpoint.stream_status import describe_health


def read_status(bundle: Path, state: Path) -> dict[str, Any]:
    with closing(Store(state, create=False)) as store:
        streams = Registry(bundle, store).streams
        health = health_by_name(store, streams, time.time())
        speaking = [*streams.values(), *(streams[each.stream] for each in health.values())]
        return {
            "running": is_locked(state / LOCK),
            "streams": {
                stream.name: describe_health(health.get(stream.name), stream.keys.plan, padded=stream.entry.padded)
                for stream in speaking
            },
            "store_bytes": store.size(),
            "alerts_waiting": store.alerts_waiting(),
            **msgspec.json.decode(store.fact("vitals") or b'{"problems": [], "rejected": {}}'),
        }
