"""A table that arrives on a file descriptor: a pipe, a terminal or a serial port."""

import errno
import math
import os
import select
import threading
from collections.abc import Generator

from device_agent.source import TICK_SECONDS, Batch
from hushpoint.readings import Readings, TableStream

_MOST_BYTES = 65536  # what a pipe holds
_PAGE_BYTES = 4096
_TRICKLE_BYTES = 1024


def read_waiting(descriptor: int, seconds: float) -> tuple[bytes, bool]:
    """What comes within this time or is there already, and whether the other end has gone."""
    data, poll = bytearray(), select.poll()
    poll.register(descriptor, select.POLLIN)
    while len(data) < _MOST_BYTES and poll.poll(0 if data else 1000 * seconds):
        try:
            more = os.read(descriptor, _MOST_BYTES)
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
    descriptor: int, table: TableStream, stopping: threading.Event, longest_pause: float = math.inf
) -> Generator[Batch, None, bool]:
    """Whether the other end has gone. The caller then knows if the last line is whole, and ends the table."""
    while True:
        # One more read follows a stop, since what waits in a pipe is lost with its reader.
        is_last = stopping.is_set()
        data, has_gone = read_waiting(descriptor, 0 if is_last else TICK_SECONDS)
        readings = table.feed(data) if data else Readings()
        # A program that is pouring out a file may pause, but a page at a time; its layout waits for more rows.
        if len(data) < _PAGE_BYTES and not has_gone:
            readings = Readings.join([readings, table.settle()])
        yield Batch(readings, problem=table.problem)
        if has_gone or is_last:
            return has_gone
        if 0 < len(data) < _TRICKLE_BYTES:
            stopping.wait(min(TICK_SECONDS, longest_pause))  # a trickle is cheaper to parse in batches
