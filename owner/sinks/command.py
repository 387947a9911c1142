"""A program that runs for each alert, and reads it as JSON from standard input. No shell is involved."""

import json
import os
import signal
import subprocess
import tempfile
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO

from msgspec import field

from hushpoint.errors import HushpointError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.runtime.config import Duration
from hushpoint.runtime.programs import KEPT_BYTES, check_program, how_it_ended, signal_group
from hushpoint.text import in_time
from owner.alerts.alert import Alert
from owner.sinks.base.sink import Context, Outlet, Sink, check_timeout


class CommandSink(Sink, frozen=True, kw_only=True):
    """The alert has arrived when the program ends with status 0. Its standard output is dropped. If it fails, the last
    line of its standard error is logged and stored.
    """

    command: tuple[str, ...]
    """The program and its arguments."""
    folder: Path = field(default_factory=Path)
    """Where it runs. By default the folder of owner.toml."""
    timeout: Duration = field(default_factory=lambda: Duration(30))
    """Then it is killed, with its process group."""

    def check(self, curator_broker: BrokerSettings) -> None:
        check_timeout(self.timeout)
        check_program(self.command, self.folder)

    def opened(self, context: Context) -> AbstractContextManager[Outlet]:
        return nullcontext(Outlet(self._run))

    def _run(self, alert: Alert) -> None:
        # A file, since a pipe would stay open for as long as anything that the program leaves running.
        with tempfile.TemporaryFile() as complaints:
            if status := self._status(json.dumps(alert.to_dict()).encode() + b"\n", complaints):
                complaints.seek(max(0, complaints.seek(0, os.SEEK_END) - KEPT_BYTES))
                raise HushpointError(how_it_ended(self.command[0], status, complaints.read()))

    def _status(self, line: bytes, complaints: IO[bytes]) -> int:
        with subprocess.Popen(
            self.command,
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=complaints,
            start_new_session=True,
        ) as process:
            try:
                process.communicate(line, self.timeout)
            except subprocess.TimeoutExpired:
                signal_group(process.pid, signal.SIGKILL)
                raise HushpointError(f"{self.command[0]} did not end within {in_time(self.timeout)}") from None
        return process.returncode
