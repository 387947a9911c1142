"""A table, or one number a line, from a serial port."""

import errno
import re
import termios
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import serial

from device_agent.sources.base import ticks
from device_agent.sources.base.pipe import read_table_from, read_waiting
from device_agent.sources.base.serial_line import Baud, check_port, parse_framing
from device_agent.sources.base.source import Batch, Source
from hushpoint.errors import InputError
from hushpoint.readings import MAX_LINE_CHARACTERS, Readings, TableOptions, TableStream

_HALF_BUFFER_BITS = 20_000  # the kernel keeps 4 KiB for a port


class SerialPort(Source, frozen=True, kw_only=True):
    """A line that may have begun before the port was opened, or is cut by unplugging, is a gap. A header is remembered,
    so the board need not repeat it. The port is locked, so stop the agent before a `preview`.
    """

    port: Path
    """Such as /dev/ttyUSB0. A name in /dev/serial/by-id outlasts unplugging."""
    baud: Baud = 9600
    """The line's speed."""
    framing: str = "8N1"
    """Data bits, parity and stop bits."""
    table: TableOptions = msgspec.field(default_factory=TableOptions)

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_framing(self.framing)

    def check_input(self) -> None:
        check_port(self.port)

    def batches(self, position: Any, stopping: threading.Event) -> Iterator[Batch]:
        """The position is the column names, since a board prints its header only when it starts."""
        names = position.get("names", ()) if isinstance(position, dict) else ()
        # Noise on the line must not be taken for another encoding.
        options = msgspec.structs.replace(self.table, encoding=self.table.encoding or "utf-8")
        table = TableStream(options, str(self.port), names)
        with self._open() as port:
            yield from _skip_begun_line(port.fileno(), table, stopping)
            for batch in read_table_from(port.fileno(), table, stopping, _HALF_BUFFER_BITS / self.baud):
                yield replace(batch, position={"names": table.names})
        yield Batch(table.break_off())
        if not stopping.is_set():
            raise InputError(f"{self.port} was disconnected")

    def _open(self) -> serial.Serial:
        self.check_input()
        try:
            return serial.Serial(str(self.port), self.baud, *parse_framing(self.framing), exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            if getattr(error, "errno", None) in (errno.EAGAIN, errno.EBUSY):
                raise InputError(f"another program is reading {self.port}") from None
            raise InputError(f"{self.port} cannot be opened ({error})", "check `port`, `baud` and `framing`") from None


def _skip_begun_line(descriptor: int, table: TableStream, stopping: threading.Event) -> Iterator[Batch]:
    """Bytes that come as soon as the port is open may be the end of a line: 1.5 of 21.5."""
    data, has_gone = read_waiting(descriptor, ticks.TICK_SECONDS)
    while data and not re.search(rb"[\r\n]", data) and not has_gone and not stopping.is_set():
        yield Batch()
        more, has_gone = read_waiting(descriptor, ticks.TICK_SECONDS)
        data = data[-MAX_LINE_CHARACTERS:] + more
    line, *rest = re.split(rb"\r\n?|\n", data, maxsplit=1)
    is_doubtful = re.search(rb"\b\d", line) is not None  # a header is kept
    yield Batch(
        Readings.join([Readings(skipped=int(is_doubtful)), table.feed(b"".join(rest) if is_doubtful else data)])
    )
