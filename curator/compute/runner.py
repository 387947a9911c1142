"""Where the curator's jobs run."""

import importlib.util
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import msgspec

from hushpoint.errors import InputError
from hushpoint.fhe.cost import check_memory, machine_memory
from hushpoint.fhe.keys import KeySet
from hushpoint.protocol.messages import Roster
from hushpoint.runtime.config import Duration, Size
from hushpoint.workers.environment import evaluating_python
from hushpoint.workers.pool import Pool, Runner

_AT_ONCE = 16


class Workers(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    count: Annotated[int, msgspec.Meta(ge=1, le=1024)] | None = None
    """The most workers for each key set, by default one a core. With Dask, the most jobs at once, by default 16."""
    memory: Size | None = None
    """For all local workers together. By default 80% of the machine's, or of the unit's or container's limit."""
    timeout: Duration | None = None
    """When a job counts as hung. By default 10 minutes, and with `index` 20 s more for each row of a window."""
    dask: str | None = None
    """A Dask scheduler's address, tls://HOST:PORT or tcp://HOST:PORT. It needs the extra `dask`."""
    dask_ca_file: Path | None = None
    """With tls://, the cluster's authority."""
    dask_cert_file: Path | None = None
    """With tls://, the curator's certificate."""
    dask_key_file: Path | None = None
    """Its key, unless that is in the same file."""

    def __post_init__(self) -> None:
        if self.dask is not None and not re.fullmatch(r"(tcp|tls)://[^/\s]+:\d+", self.dask):
            raise InputError(f"{self.dask!r} is not a Dask scheduler's address", "write tls://HOST:PORT")
        uses_tls = (self.dask or "").startswith("tls:")
        if {bool(self.dask_ca_file), bool(self.dask_cert_file)} != {uses_tls}:
            raise InputError("a `dask` address with tls://, dask_ca_file and dask_cert_file go together")


def max_at_once(workers: int | None) -> int:
    """Of the tasks of one key set, or the batches of checks: enough that no worker waits for the loop."""
    return max(_AT_ONCE, 2 * (workers or 0))


def check_plans(workers: Workers, roster: Roster, key_sets: Mapping[str, KeySet]) -> None:
    """Only those of the newest generations, so that a plan that was too large and is replaced stops nothing."""
    newest = {(each.device, each.name): each.key_set for each in roster.streams}
    for keys in () if workers.dask else [key_sets[name] for name in set(newest.values()) & set(key_sets)]:
        check_memory(keys.plan, workers.memory or machine_memory())
        evaluating_python(keys.plan)


def start_runner(workers: Workers) -> Runner:
    if workers.dask:
        if not importlib.util.find_spec("distributed"):
            raise InputError("`dask` is set, and Dask is not installed", "install Hushpoint with its extra `dask`")
        from curator.compute.dask_client import DaskRunner

        return DaskRunner(workers)
    return Pool(workers.count, workers.memory, timeout=workers.timeout)
