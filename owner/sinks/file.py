"""A file with one line of JSON for each alert, exactly once."""

import json
import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO

from hushpoint.errors import InputError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.storage.files import sync_to_disk
from owner.alerts.alert import Alert
from owner.sinks.base.sink import Context, Outlet, Sink

_LINE_START = b'{"id": "'
_TAIL_BYTES = 1 << 20  # far more than a line


class FileSink(Sink, frozen=True, kw_only=True):
    """After a crash, the last line tells whether an alert is there already, and a torn line is completed. So the file
    must have no other writer. It may be rotated while `watch` runs.
    """

    path: Path
    """A new file has mode 0600."""

    def check(self, curator_broker: BrokerSettings) -> None:
        if not self.path.parent.is_dir():
            raise InputError(f"there is no folder {self.path.parent}")
        if self.path.exists() and not self.path.is_file():
            raise InputError(f"{self.path} is not a plain file", "for a pipe, use `hushpoint watch --json`")
        if not os.access(self.path if self.path.exists() else self.path.parent, os.W_OK):
            raise InputError(f"{self.path} cannot be written")
        if self.path.exists():
            with self.path.open("rb") as file:
                if not _LINE_START.startswith(file.read(len(_LINE_START)).rstrip()):
                    raise InputError(f"{self.path} holds something other than alerts", "choose another path")

    def opened(self, context: Context) -> AbstractContextManager[Outlet]:
        return nullcontext(Outlet(self._append))

    def _append(self, alert: Alert) -> None:
        line = json.dumps(alert.to_dict()).encode() + b"\n"
        # Opened anew each time, so that the file can be rotated.
        with open(self.path, "a+b", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(_still_to_write(file, line, alert.id))
            file.flush()
            sync_to_disk(file.fileno())


def _still_to_write(file: IO[bytes], line: bytes, alert_id: str) -> bytes:
    """A crash or a full disk may have come after this very line, or in the middle of it."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    *whole, torn = file.read().split(b"\n")
    if torn:
        return line[len(torn) :] if line.startswith(torn) else b"\n" + line
    return b"" if whole and whole[-1].startswith(_LINE_START + alert_id.encode() + b'"') else line
