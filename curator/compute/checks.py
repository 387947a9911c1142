"""Run the checks of live streams as they come, in batches. One that fails holds up no other device."""

import itertools
import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from curator.compute.runner import max_at_once
from curator.problems import OVERLOAD_SECONDS, Problems, grouped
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

_WITHDRAWN = "its device was revoked, or the owner's folder no longer has its keys in use"


class _Batch(NamedTuple):
    checks: Sequence[DueCheck]
    future: Future[tuple[list[bytes], float]]
    started: float


class CheckRunner:
    def __init__(
        self, store: Store, registry: Registry, runner: Runner, wake: Callable[[], None], workers: int | None
    ) -> None:
        self.finished: Counter[str] = Counter()
        self._store, self._registry, self._runner, self._wake = store, registry, runner, wake
        self._max_jobs = max_at_once(workers)
        self._running: list[_Batch] = []
        self._suspects: set[int] = set()  # they were in a batch that failed, so each now runs alone
        self._failures: dict[int, tuple[str, retries.Failure]] = {}  # with their device
        self._roster_serial: int | None = None
        self._throttle = Throttle(log)

    @property
    def busy(self) -> set[str]:
        """The streams whose pads are being read."""
        return {check.pad.stream for batch in self._running for check in batch.checks if check.pad}

    def problems(self) -> Problems:
        lasting = ((str(failure.error), device) for device, failure in self._failures.values() if failure.is_lasting)
        said = [f"checks of {devices} fail ({cause})" for cause, devices in grouped(lasting).items()]
        return {"checks": "; ".join(said[:3])} if said and not self._registry.bundle_problem else {}

    def is_behind(self, device: str) -> bool:
        """Whether a check of this device has long waited for nothing but a worker."""
        if self._runner.problem or self._registry.bundle_problem:
            return False
        late = self._store.checks.late_of(device, time.time() - OVERLOAD_SECONDS)
        return any(serial not in self._failures for serial in late)

    def step(self) -> None:
        for batch in [batch for batch in self._running if batch.future.done()]:
            self._running.remove(batch)
            self._conclude(batch)
        if self._registry.bundle_problem:
            return
        checks, entries, now = self._store.checks, self._registry.entries, time.monotonic()
        running = {check.serial for batch in self._running for check in batch.checks}
        if self._roster_serial != self._registry.roster.serial:  # neither keys nor pads will come for these
            for check in checks.ready(running, 0, with_padless=True):
                if not any(part.stream in entries for part in check.parts):
                    self._finish(check, failure=_WITHDRAWN)
            self._roster_serial = self._registry.roster.serial
        resting = [serial for serial, (_, failure) in self._failures.items() if failure.retry_at > now]
        if (room := (self._max_jobs - len(self._running)) * jobs.CHECKS_IN_A_JOB) > 0:
            due = filter(self._can_run, checks.ready({*running, *resting}, room, with_padless=False))
            for _, alike in itertools.groupby(sorted(due, key=self._batch_of), self._batch_of):
                while batch_checks := list(itertools.islice(alike, jobs.CHECKS_IN_A_JOB)):
                    self._start(batch_checks)

    def _can_run(self, check: DueCheck) -> bool:
        """One that cannot is dealt with here."""
        if not lengths_of(check.parts):  # only the end of a source
            self._finish(check)
        elif check.key_set not in self._registry.key_sets:
            self._failed(check, OSError("the curator's bundle lacks their keys"), time.monotonic())
        else:
            return True
        return False

    def _batch_of(self, check: DueCheck) -> tuple[int, str]:
        is_alone = check.serial in self._suspects or check.serial in self._failures
        return check.serial * is_alone, check.key_set

    def _start(self, checks: Sequence[DueCheck]) -> None:
        keys = self._registry.key_sets[checks[0].key_set]
        future = self._runner.submit(jobs.timed, keys, jobs.summarise_checks, [self._parts_of(at) for at in checks])
        self._running.append(_Batch(checks, future, time.monotonic()))
        future.add_done_callback(lambda done: self._wake())

    def _parts_of(self, check: DueCheck) -> jobs.MatrixParts:
        padded = []
        if pad := check.pad:
            [cosines], [sines] = (
                self._store.files(pad.stream, pad.matrix, at, pad.nonce) for at in ("cosines", "sines")
            )
            padded.append(jobs.PaddedRows(cosines, sines, check.words))
        return jobs.MatrixParts(lengths_of(check.parts), [check.piece] if check.piece else [], padded)

    def _conclude(self, batch: _Batch) -> None:
        checks, future, started = batch
        try:
            if not (error := future.exception()):
                results, seconds = future.result()
                with self._store.transaction():
                    for check, result in zip(checks, results, strict=True):
                        self._finish(check, result, seconds / len(checks))
            elif len(checks) == 1:
                self._failed(checks[0], error, started)
            else:
                self._suspects.update(check.serial for check in checks)
        except (OSError, WriteError) as error:
            for check in checks:  # or a full disk would have them done again without a pause
                self._rest(check, OSError(error), started)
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
            store.on_commit(partial(self._note_finished, check.serial, "failed" if failure else "done"))

    def _note_finished(self, serial: int, outcome: str) -> None:
        self._failures.pop(serial, None)
        self._suspects.discard(serial)
        self.finished[outcome] += 1
        self._wake()
