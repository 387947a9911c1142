"""A table that arrives on a file descriptor: a pipe, a terminal or a serial port."""

import errno
import fcntl
import math
import os
import select
import sys
import threading
import time
from collections.abc import Generator
from contextlib import suppress

from device_agent.sources.base import ticks
from device_agent.sources.base.source import Batch
from hushpoint.readings import Readings, TableStream

_MAX_BYTES = 65536  # what a pipe holds
_MAX_PASS_BYTES = 1 << 20  # more within one tick is a backlog
_PARSE_BYTES = 16_384  # a line takes ten times its size while it is parsed
_PAGE_BYTES = 4096
_DRAINS_PER_TICK = 10
_FIRST_TICK = 7 / 8  # so that a writer with a round pace never writes just as a tick ends


def read_waiting(descriptor: int, seconds: float, limit: int = _MAX_BYTES) -> tuple[bytes, bool]:
    """What comes within this time or is there already, and whether the other end has gone."""
    data, poll = bytearray(), select.poll()
    poll.register(descriptor, select.POLLIN)
    while len(data) < limit and poll.poll(0 if data else 1000 * seconds):
        try:
            more = os.read(descriptor, _MAX_BYTES)
        except BlockingIOError:
            break
        except OSError as error:
            if error.errno not in (errno.EIO, errno.ENXIO, errno.ENODEV):  # how a terminal or a port hangs up
                raise
            more = b""
        if not more:
            return bytes(data), True
        data += more
    return bytes(data), False


def read_table_from(
    descriptor: int, table: TableStream, stopping: threading.Event, max_pause: float = math.inf
) -> Generator[Batch, None, bool]:
    """Whether the other end has gone. The caller then knows if the last line is whole, and ends the table.

    All that comes within a tick is one pass, and is taken before any of it is parsed. So a reading's time follows from
    when it was written, and not from the width of those before it.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _MAX_PASS_BYTES)  # or parsing would hold the writer up
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    while not stopping.is_set() and not poll.poll(1000 * ticks.TICK_SECONDS):
        yield Batch(table.settle(), problem=table.problem)
    began = until = time.monotonic() + _FIRST_TICK * ticks.TICK_SECONDS
    while True:
        data, has_gone, is_last = _collect(descriptor, until, stopping, max_pause)
        for at in range(0, len(data), _PARSE_BYTES):
            yield Batch(table.feed(data[at : at + _PARSE_BYTES]), problem=table.problem, began=began, more=True)
        is_backlog = len(data) >= _MAX_PASS_BYTES
        # A program that is pouring out a file may pause within a line; its layout waits for more rows.
        is_pause = not has_gone and not is_backlog and (len(data) < _PAGE_BYTES or data.endswith((b"\n", b"\r")))
        readings = table.settle() if is_pause else Readings()
        yield Batch(readings, problem=table.problem, began=began, more=is_backlog or has_gone)
        if has_gone or is_last:
            return has_gone
        until = time.monotonic() + ticks.TICK_SECONDS if is_backlog else (began := ticks.done_by(began))


def _collect(descriptor: int, until: float, stopping: threading.Event, max_pause: float) -> tuple[bytes, bool, bool]:
    """What comes until then, whether the other end has gone, and whether the agent is stopping."""
    data = bytearray()
    while True:
        # One more read follows a stop, since what waits in a pipe is lost with its reader.
        is_last, left = stopping.is_set(), max(0.0, until - time.monotonic())
        more, has_gone = read_waiting(descriptor, 0 if is_last else min(left, ticks.TICK_SECONDS), _MAX_PASS_BYTES)
        data += more
        if has_gone or is_last or not left or len(data) >= _MAX_PASS_BYTES:
            return bytes(data), has_gone, is_last
        if 0 < len(more) < _PAGE_BYTES:  # a trickle is cheaper to take in batches
            stopping.wait(min(ticks.TICK_SECONDS / _DRAINS_PER_TICK, max_pause, until - time.monotonic()))
