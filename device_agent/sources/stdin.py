"""A table, or one number a line, on standard input."""

import sys
import threading
from collections.abc import Iterator
from typing import Any

import msgspec

from device_agent.sources.base.pipe import read_table_from
from device_agent.sources.base.source import Batch, Source
from hushpoint.errors import InputError, SettingError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.readings import TableOptions, TableStream

_CONVINCING_READINGS = 3  # two may lie on either side of a clock step


class StandardInput(Source, frozen=True, kw_only=True):
    """One stream of an agent may read it, and ends with it. At a stop, what waits in the pipe is kept, and an
    unfinished line is a gap. Input that lists its newest row first is refused.
    """

    table: TableOptions = msgspec.field(default_factory=TableOptions)

    @property
    def lasts(self) -> bool:
        return False

    def check(self, curator_broker: BrokerSettings) -> None:
        if sys.stdin is None:
            raise SettingError("source", "standard input is closed")

    def batches(self, position: Any, stopping: threading.Event) -> Iterator[Batch]:
        table, count = TableStream(self.table, "standard input"), 0
        for batch in _to_the_end(table, stopping):
            if table.newest_first and not count and len(batch.readings) >= _CONVINCING_READINGS:
                raise InputError("standard input lists its newest row first", "the source `file` turns a file round")
            count += len(batch.readings)
            yield batch
        if not count and not stopping.is_set():
            raise InputError("standard input ended without a reading", "see why with `hushpoint-agent preview -`")


def _to_the_end(table: TableStream, stopping: threading.Event) -> Iterator[Batch]:
    yield from read_table_from(0, table, stopping)
    # A signal often ends the writer too, so after one the last line may be cut even if the pipe is closed.
    yield Batch(table.break_off() if stopping.is_set() else table.finish())
