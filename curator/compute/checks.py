"""Run the checks of live streams as they come. Each is one job, and one that fails holds up no other device."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future

from curator.problems import Problems, grouped
from curator.registry import Registry
from curator.store.checks import DueCheck
from curator.store.repair import repair
from curator.store.store import Store
from hushpoint.fhe import jobs
from hushpoint.protocol.messages import lengths_of
from hushpoint.runtime.logs import Throttle
from hushpoint.storage.blobs import DamagedBlobError
from hushpoint.storage.database import WriteError
from hushpoint.workers import retries
from hushpoint.workers.pool import Runner

log = logging.getLogger(__name__)

_MAX_AT_ONCE = 16
_WITHDRAWN = "its device was revoked, or the owner's folder no longer has its keys in use"


class CheckRunner:
    def __init__(self, store: Store, registry: Registry, runner: Runner, wake: Callable[[], None]) -> None:
        self.finished: Counter[str] = Counter()
        self._store, self._registry, self._runner, self._wake = store, registry, runner, wake
        self._running: dict[int, tuple[DueCheck, Future[tuple[bytes, float]], float]] = {}
        self._failures: dict[int, tuple[str, retries.Failure]] = {}  # with their device
        self._roster_serial: int | None = None
        self._throttle = Throttle(log)

    @property
    def busy(self) -> set[str]:
        """The streams whose pads are being read."""
        return {check.pad.stream for check, *_ in self._running.values() if check.pad}

    def problems(self) -> Problems:
        lasting = ((str(failure.error), device) for device, failure in self._failures.values() if failure.is_lasting)
        said = [f"checks of {devices} fail ({cause})" for cause, devices in grouped(lasting).items()]
        return {"checks": "; ".join(said[:3])} if said and not self._registry.bundle_problem else {}

    def step(self) -> None:
        for serial in [serial for serial, (_, future, _) in self._running.items() if future.done()]:
            self._conclude(*self._running.pop(serial))
        if self._registry.bundle_problem:
            return
        checks, entries, now = self._store.checks, self._registry.entries, time.monotonic()
        if self._roster_serial != self._registry.roster.serial:  # neither keys nor pads will come for these
            for check in checks.ready(self._running, 0, with_padless=True):
                if not any(part.stream in entries for part in check.parts):
                    self._finish(check, failure=_WITHDRAWN)
            self._roster_serial = self._registry.roster.serial
        resting = [serial for serial, (_, failure) in self._failures.items() if failure.retry_at > now]
        for check in checks.ready({*self._running, *resting}, _MAX_AT_ONCE - len(self._running), with_padless=False):
            self._start(check)

    def _start(self, check: DueCheck) -> None:
        if not lengths_of(check.parts):  # only the end of a source
            self._finish(check)
            return
        if not (keys := self._registry.key_sets.get(check.key_set)):
            self._failed(check, OSError("the curator's bundle lacks their keys"), time.monotonic())
            return
        padded = []
        if pad := check.pad:
            [cosines], [sines] = (
                self._store.files(pad.stream, pad.matrix, at, pad.nonce) for at in ("cosines", "sines")
            )
            padded.append(jobs.PaddedRows(cosines, sines, check.words))
        parts = jobs.MatrixParts(lengths_of(check.parts), [check.piece] if check.piece else [], padded)
        future = self._runner.submit(jobs.timed, keys, jobs.summarise_check, parts)
        self._running[check.serial] = check, future, time.monotonic()
        future.add_done_callback(lambda done: self._wake())

    def _conclude(self, check: DueCheck, future: Future[tuple[bytes, float]], started: float) -> None:
        try:
            if error := future.exception():
                self._failed(check, error, started)
            else:
                self._finish(check, *future.result())
        except (OSError, WriteError) as error:
            self._rest(check, OSError(error), started)  # or a full disk would have it done again without a pause
            raise

    def _failed(self, check: DueCheck, error: BaseException, started: float) -> None:
        if check.piece and isinstance(error, DamagedBlobError) and error.path == check.piece.path:
            self._finish(check, failure="its ciphertext is damaged on the curator's disk")
        elif not (check.pad and repair(self._store, error)):
            self._throttle.warn(f"{check.device}: a check failed ({error}); it is tried again")
            if (failure := self._rest(check, error, started)).is_final:
                self._finish(check, failure=f"the curator gave up after {failure.attempts} tries ({error})")

    def _rest(self, check: DueCheck, error: BaseException, started: float) -> retries.Failure:
        _, before = self._failures.get(check.serial, ("", None))
        self._failures[check.serial] = (
            check.device,
            (failure := retries.failed(before, error, started, time.monotonic())),
        )
        return failure

    def _finish(
        self, check: DueCheck, result: bytes = b"", seconds: float = 0.0, *, failure: str | None = None
    ) -> None:
        store = self._store
        with store.transaction():
            store.checks.finish(check, result, seconds, failure)
            if check.pad and (state := store.stream(check.pad.stream)):
                nonce = state.nonce if state.takes_rows else None
                store.pads.drop_unneeded(state.id, nonce or b"", check.pad.matrix)
        self._failures.pop(check.serial, None)
        self.finished["failed" if failure else "done"] += 1
        self._wake()
