"""A command that a source runs, in a process group of its own so that it can be ended with all that it started."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hushpoint.errors import InputError
from hushpoint.runtime.programs import KEPT_BYTES, how_it_ended, signal_group

_GRACE_SECONDS = 0.5


class ChildProcess:
    def __init__(self, arguments: Sequence[str], folder: Path) -> None:
        self.name, self._said = arguments[0], b""
        try:
            pipe, nothing = subprocess.PIPE, subprocess.DEVNULL
            self._process = subprocess.Popen(
                arguments, 0, cwd=folder, stdin=nothing, stdout=pipe, stderr=pipe, start_new_session=True
            )
        except OSError as error:
            raise InputError(f"{self.name} cannot be started: {error.strerror}") from None
        assert self._process.stdout
        self._stdout = self._process.stdout
        self.output = self._stdout.fileno()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def has_ended(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while self._is_running():
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.002)
        return True

    def terminate(self) -> None:
        signal_group(self._process.pid, signal.SIGTERM)
        self.has_ended(_GRACE_SECONDS)
        signal_group(self._process.pid, signal.SIGKILL)

    def close(self) -> None:
        self.terminate()
        self._stdout.close()
        with suppress(subprocess.TimeoutExpired):  # a driver can hold a process against any signal
            self._process.wait(_GRACE_SECONDS)
        self._listener.join(_GRACE_SECONDS)

    @property
    def succeeded(self) -> bool:
        """Once it is closed."""
        return self._process.returncode == 0

    def ending(self) -> InputError:
        """Once it is closed."""
        return InputError(how_it_ended(self.name, self._process.returncode or 0, self._said))

    def _is_running(self) -> bool:
        """Where it can be, it is left unreaped, so that its id passes to no other process before `close` uses it."""
        if hasattr(os, "waitid"):  # macOS has it from Python 3.13 on
            return not os.waitid(os.P_PID, self._process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        return self._process.poll() is None

    def _listen(self) -> None:
        assert self._process.stderr
        with self._process.stderr as errors:
            while data := errors.read(65536):
                self._said = (self._said + data)[-KEPT_BYTES:]
