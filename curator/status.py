"""How a curator is doing, read from its state folder."""

import time
from contextlib import closing
from pathlib import Path
from typing import Any

from curator.health import HealthTable
from curator.problems import cannot_write, waiting_for_pads
from curator.registry import Registry
from curator.store.store import LOCK, NotedVitals, Store, StoreLimits
from hushpoint.service.stream_status import describe_health
from hushpoint.storage.files import disk_fault, is_locked


def read_status(bundle: Path, state: Path, storage: StoreLimits) -> dict[str, Any]:
    with closing(Store(state, create=False)) as store:
        registry, now = Registry(bundle, store), time.time()
        streams = registry.streams
        health = HealthTable(store, registry).by_name(now)
        speaking = [*streams.values(), *(streams[each.stream] for each in health.values())]
        vitals = store.vitals or NotedVitals()
        # A curator whose disk takes nothing cannot note that there.
        disk = store.shortage(storage) or cannot_write(disk_fault(state))
        problems = [*vitals.problems, disk, *waiting_for_pads(store, registry, now)]
        return {
            "running": is_locked(state / LOCK),
            "streams": {
                stream.name: describe_health(health.get(stream.name), stream.keys.plan, padded=stream.entry.padded)
                for stream in speaking
            },
            "store_bytes": store.size(),
            "pad_bytes": store.pad_size(),
            "max_pad_bytes": int(storage.max_pad_size),
            "alerts_waiting": store.results_waiting(),
            "problems": list(dict.fromkeys(filter(None, problems))),
            "rejected": vitals.rejected,
        }
