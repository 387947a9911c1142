"""A program that is run for each reading, or that keeps running and prints them."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec

from device_agent.sources.base import ticks
from device_agent.sources.base.child_process import ChildProcess
from device_agent.sources.base.pipe import read_table_from, read_waiting
from device_agent.sources.base.polling import poll
from device_agent.sources.base.source import Batch, Source, check_durations
from hushpoint.errors import InputError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.readings import Readings, TableOptions, TableStream
from hushpoint.readings.payloads.reader import MAX_PAYLOAD_BYTES, PayloadReader
from hushpoint.runtime.config import Duration
from hushpoint.runtime.programs import check_program
from hushpoint.text import in_time

_TIMEOUT_SECONDS = 10
_MAX_TIMEOUT_SECONDS = 300  # or the agent would take the source for stuck
_EXIT_SECONDS = 0.5  # between closing its output and ending


class CommandSource(Source, frozen=True, kw_only=True):
    """A run that fails, times out, or prints no reading or more than 64 KiB is a gap, and the last line of its standard
    error is shown. A program that keeps running must flush each line. To end one, its process group gets SIGTERM, and
    half a second later SIGKILL.
    """

    command: tuple[str, ...]
    """The program and its arguments. No shell is used."""
    every: Duration | None = None
    """Run it at this interval. Without this it keeps running, and is started again when it ends."""
    timeout: Duration | None = None
    """With `every`, end a run that takes longer. By default 10 s, and at most 5 minutes."""
    field: str | None = None
    """With `every`, read the output as a payload, such as JSON, and take this value."""
    folder: Path = Path()
    """Where it runs. By default the config's folder."""
    table: TableOptions = msgspec.field(default_factory=TableOptions)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_durations(every=self.every, timeout=self.timeout)
        if self.timeout and self.timeout > _MAX_TIMEOUT_SECONDS:
            raise InputError(f"`timeout` may be {in_time(_MAX_TIMEOUT_SECONDS)} at most")
        for key in ("timeout", "field"):
            if getattr(self, key) is not None and not self.every:
                raise InputError(f"`{key}` is set without `every`")
        if self.field is not None and self.table != TableOptions(where=self.table.where):
            raise InputError("`field` is set together with a table's keys, such as `column`")

    def check(self, curator_broker: BrokerSettings) -> None:
        check_program(self.command, self.folder)

    def batches(self, position: Any, stopping: threading.Event) -> Iterator[Batch]:
        if not self.every:
            return self._keep_running(stopping)
        payloads = PayloadReader(self.field, self.table.where)
        return poll(lambda: self._run_once(payloads, stopping), self.every, stopping)

    def _keep_running(self, stopping: threading.Event) -> Iterator[Batch]:
        table = TableStream(self.table, f"the output of {self.command[0]}")
        with closing(ChildProcess(self.command, self.folder)) as child:
            if (yield from read_table_from(child.output, table, stopping)):
                child.has_ended(_EXIT_SECONDS)
            else:
                child.terminate()  # which may make it print what it has buffered
                yield from read_table_from(child.output, table, stopping)
        yield Batch(_last_rows(table, b"") if child.succeeded and not stopping.is_set() else table.break_off())
        if not stopping.is_set():
            raise child.ending()

    def _run_once(self, payloads: PayloadReader, stopping: threading.Event) -> Readings:
        asked = time.time()  # since how long it runs may depend on what it prints
        with closing(ChildProcess(self.command, self.folder)) as child:
            output = self._output_of(child, stopping)
        if output is None:
            return Readings()
        if not child.succeeded:
            raise child.ending()
        if self.field is not None:
            readings = payloads.read(output, asked)
            if payloads.problem and not readings:
                raise payloads.problem
            return readings
        readings = _last_rows(TableStream(self.table, f"the output of {child.name}"), output)
        if not len(readings):
            raise InputError(f"{child.name} printed no reading", "it should print a number, or set `column` or `field`")
        return readings

    def _output_of(self, child: ChildProcess, stopping: threading.Event) -> bytes | None:
        """None if the agent stops first."""
        seconds = self.timeout or _TIMEOUT_SECONDS
        output, deadline = b"", time.monotonic() + seconds
        while (left := min(deadline - time.monotonic(), ticks.TICK_SECONDS)) > 0:
            is_last, has_ended = stopping.is_set(), child.has_ended(0)
            data, is_closed = read_waiting(child.output, 0 if has_ended else left)
            if len(output := output + data) > MAX_PAYLOAD_BYTES:
                raise InputError(f"{child.name} printed more than {MAX_PAYLOAD_BYTES // 1024} KiB")
            if has_ended or (is_closed and child.has_ended(left)):
                return output
            if is_last:
                return None
        raise InputError(f"{child.name} did not end within {in_time(seconds)}", "raise `timeout` if it needs longer")


def _last_rows(table: TableStream, output: bytes) -> Readings:
    """Unlike in a file, a lone row of numbers is one row of several columns, not a series."""
    return Readings.join([table.feed(output + b"\n"), table.break_off()])
