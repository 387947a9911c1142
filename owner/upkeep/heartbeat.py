"""Call an address while `watch` works, so that a service elsewhere can notice when it has stopped."""

import logging
import threading
from contextlib import closing
from pathlib import Path
from urllib.parse import SplitResult

import msgspec

from hushpoint.errors import HushpointError, InputError
from hushpoint.runtime.config import Duration
from hushpoint.runtime.logs import Throttle
from hushpoint.storage.files import disk_fault
from owner.sinks.base.http import HTTP_ERRORS, connection_to, fault_of, read_address, target_of

log = logging.getLogger(__name__)

_TIMEOUT = 10
_MAX_EVERY = 86400


class HeartbeatSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    url: str | None = None
    """An address that gets an empty GET while `watch` works, whatever it has found."""
    url_file: Path | None = None
    """Or the file that holds it."""
    url_env: str | None = None
    """Or the environment variable."""
    ca_file: Path | None = None
    """The certificate that signed the server's, in place of the system's."""
    every: Duration = msgspec.field(default_factory=lambda: Duration(60))
    """How often it is called."""

    def check(self) -> None:
        if not 0 < self.every <= _MAX_EVERY:
            raise InputError("every must be above zero and at most a day")
        connection_to(self.address(), self.ca_file, _TIMEOUT)

    def address(self) -> SplitResult:
        return read_address(self.url, self.url_file, self.url_env)


class Heartbeat:
    """The calls are alike whatever was found, so whoever sees them learns nothing of the readings."""

    def __init__(self, settings: HeartbeatSettings, folder: Path) -> None:
        self.problem = ""
        self._settings, self._folder = settings, folder
        self._stepped, self._stopping = threading.Event(), threading.Event()
        threading.Thread(target=self._run, name="heartbeat", daemon=True).start()

    def note_step(self) -> None:
        self._stepped.set()

    def close(self) -> None:
        self._stopping.set()
        self._stepped.set()

    def _run(self) -> None:
        throttle = Throttle(log)
        while self._stepped.wait() and not self._stopping.is_set():
            # With a full disk no alert can be raised, so silence is the only way to tell.
            if not disk_fault(self._folder):
                fault = self._call()
                self.problem = fault and f"the heartbeat's address {fault}"
                if fault:
                    throttle.warn(self.problem)
            self._stepped.clear()
            if self._stopping.wait(self._settings.every):
                return

    def _call(self) -> str:
        try:
            address = self._settings.address()
            with closing(connection_to(address, self._settings.ca_file, _TIMEOUT)) as connection:
                connection.request("GET", target_of(address), headers={"User-Agent": "hushpoint"})
                status = connection.getresponse().status
        except HushpointError as error:
            return f"cannot be used: {error}"
        except HTTP_ERRORS as error:
            return fault_of(error, _TIMEOUT)
        return "" if 200 <= status < 300 else f"answered with status {status}"
