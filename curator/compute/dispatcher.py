"""Decide what each stream's workers do next. A stream has one task at a time, so a bad one holds up no other."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from msgspec.structs import replace

from curator.compute import tasks
from curator.compute.runner import max_at_once
from curator.compute.tasks import Task
from curator.problems import Problems, grouped
from curator.registry import Registry, ServedStream
from curator.store.repair import repair
from curator.store.store import Store
from curator.store.windows import DueWindow
from hushpoint.fhe import jobs
from hushpoint.runtime.logs import Throttle
from hushpoint.storage.database import WriteError
from hushpoint.stream_lifecycle import Phase
from hushpoint.workers import retries
from hushpoint.workers.pool import Runner
from hushpoint.workers.worker import JobError

log = logging.getLogger(__name__)

_MAX_MATRICES = 8  # in one task, whose results are all in memory at its end
_PIECES_WORTH_ADDING = 4

Subject = DueWindow | int  # or a matrix's number, for work ahead of the windows


@dataclass
class _Running:
    stream: ServedStream
    subject: Subject
    task: Task | None = None  # if it could be prepared
    futures: list[Future[tuple[Any, float]]] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)


class Dispatcher:
    def __init__(
        self, store: Store, registry: Registry, runner: Runner, wake: Callable[[], None], workers: int | None
    ) -> None:
        self._max_tasks = max_at_once(workers)
        self.running: dict[str, _Running] = {}
        self.finished: Counter[str] = Counter()
        self._store, self._registry, self._runner, self._wake = store, registry, runner, wake
        self._to_look_at = dict.fromkeys(registry.streams)  # in order, so that every stream gets its turn
        self._failures: dict[tuple[str, Subject], retries.Failure] = {}
        self._given_up: dict[str, retries.Failure] = {}  # until one of the stream's windows has a result
        self._alarms: dict[str, float] = {}
        self._throttle = Throttle(log)

    def look_at(self, stream: str) -> None:
        self._to_look_at[stream] = None

    def failing(self) -> dict[str, BaseException]:
        """The streams whose windows fail, and why."""
        found = {at: failure for (at, of), failure in self._failures.items() if isinstance(of, DueWindow)}
        served, takes_rows = self._registry.streams, self._registry.takes_rows
        lasting = {at: failure for at, failure in found.items() if failure.is_lasting and at in served}
        lasting |= {at: failure for at, failure in self._given_up.items() if at in served and takes_rows(at)}
        return {at: failure.error for at, failure in lasting.items()}

    def problems(self) -> Problems:
        """A full disk and a broken bundle have problems of their own."""
        failing = {at: error for at, error in self.failing().items() if not isinstance(error, _NotStoredError)}
        causes = ((str(error), self._registry.streams[at].name) for at, error in failing.items())
        said = [f"windows of {names} fail ({cause})" for cause, names in grouped(causes).items()]
        return {"work": "; ".join(said[:3])} if said and not self._registry.bundle_problem else {}

    def step(self) -> None:
        for name, running in list(self.running.items()):
            if all(future.done() for future in running.futures):
                del self.running[name]
                self.look_at(name)
                self._conclude(running)
        for name in [name for name, when in self._alarms.items() if when <= time.monotonic()]:
            del self._alarms[name]
            self.look_at(name)
        busy = Counter(running.stream.keys.id for running in self.running.values())
        for name in [] if self._registry.bundle_problem else list(self._to_look_at):
            stream = self._registry.streams.get(name)
            if stream and name not in self.running:
                if busy[stream.keys.id] >= self._max_tasks:
                    continue
                busy[stream.keys.id] += self._start_next(stream)
            del self._to_look_at[name]

    def _start_next(self, stream: ServedStream) -> bool:
        if not (found := self._window_task(stream) or self._matrix_task(stream)):
            return False
        prepare, subject = found
        running = self.running[stream.id] = _Running(stream, subject)
        try:
            running.task = prepare()
            for job, arguments in running.task.jobs:
                running.futures.append(self._runner.submit(jobs.timed, stream.keys, job, *arguments))
        except Exception as error:  # whatever is wrong with this stream's records must not stop the others
            running.futures.append(Future())
            running.futures[-1].set_exception(JobError(f"its work cannot be prepared: {error!r}"))
        for future in running.futures:
            future.add_done_callback(lambda done: self._wake())
        self._wake()
        return True

    def _window_task(self, stream: ServedStream) -> tuple[Callable[[], Task], Subject] | None:
        """For the oldest scheduled window, or else the oldest look-back."""
        for window in self._store.windows.oldest(stream.id):
            if not self._rests(stream, window) and (prepare := self._next_for(stream, window)):
                return prepare, window
        return None

    def _next_for(self, stream: ServedStream, window: DueWindow) -> Callable[[], Task] | None:
        store = self._store
        stale = stream.keys.plan.layout.by_matrix(store.rows.unsummarised(stream.id, window.rows))
        if not stale or store.rows.count_usable(stream.id, window.rows) < tasks.MIN_ROWS:
            return partial(tasks.run_window, store, stream, window)
        if ready := [matrix for matrix in stale if not store.pads.are_lacking(stream.id, matrix)]:
            return partial(tasks.summarise, store, stream, ready[:_MAX_MATRICES])
        return next(filter(None, (self._pad_removal(stream, matrix) for matrix in stale)), None)

    def _matrix_task(self, stream: ServedStream) -> tuple[Callable[[], Task], Subject] | None:
        """Work ahead of the windows, so that a matrix is summarised as it fills and then keeps only its totals."""
        found = None
        for matrix, is_summarised, is_full in self._store.rows.open_matrices(stream.id):
            if is_summarised and is_full:
                with self._store.transaction():
                    self._store.rows.compact(stream.id, matrix)
            elif not found and not self._rests(stream, matrix) and (prepare := self._ahead(stream, matrix, is_full)):
                found = prepare, matrix
        return found

    def _ahead(self, stream: ServedStream, matrix: int, is_full: bool) -> Callable[[], Task] | None:
        if is_full and not self._store.pads.are_lacking(stream.id, matrix):
            return partial(tasks.summarise, self._store, stream, [matrix])
        if len(self._store.files(stream.id, matrix, "piece")) >= _PIECES_WORTH_ADDING:
            return partial(tasks.add_pieces, self._store, stream, matrix)
        return self._pad_removal(stream, matrix)

    def _pad_removal(self, stream: ServedStream, matrix: int) -> Callable[[], Task] | None:
        nonce = self._store.pads.old_nonce(stream.id, matrix)
        return partial(tasks.remove_pad, self._store, stream, matrix, nonce) if nonce else None

    def _conclude(self, running: _Running) -> None:
        key = running.stream.id, running.subject
        state = self._store.stream(running.stream.id)
        if not state or state.phase is Phase.WITHDRAWN:
            self._failures.pop(key, None)
            return
        try:
            if error := next(filter(None, (future.exception() for future in running.futures)), None):
                self._failed(running, error)
                return
            assert running.task
            results = [future.result() for future in running.futures]
            # Jobs may have run side by side, or waited for a worker.
            seconds = min(sum(seconds for _, seconds in results), time.monotonic() - running.started)
            with self._store.transaction():
                self._store.save(replace(state, unbilled_seconds=state.unbilled_seconds + seconds))
                running.task.finish([result for result, _ in results])
        except (OSError, WriteError) as error:
            self._rest(running, _NotStoredError(error))  # or a full disk would have it done again without a pause
            raise
        self._failures.pop(key, None)
        if running.task.ends_window:
            self._given_up.pop(running.stream.id, None)
            self.finished["done"] += 1

    def _failed(self, running: _Running, error: BaseException) -> None:
        stream, window = running.stream, running.subject
        if repair(self._store, error):
            return
        failure = self._rest(running, error)
        self._throttle.warn(f"{stream.name}: its work failed ({error}); it is tried again")
        # A fault that has cost one window is not waited out anew for each of those behind it.
        is_known = stream.id in self._given_up and failure.own_faults >= retries.REPORT_FROM_ATTEMPT
        if isinstance(window, DueWindow) and (failure.is_final or is_known):
            cause = f"the curator gave up after {failure.attempts} tries ({error})"
            with self._store.transaction():
                tasks.give_up(self._store, stream, window, cause)
            self._given_up[stream.id] = self._failures.pop((stream.id, window))
            self.finished["failed"] += 1

    def _rest(self, running: _Running, error: BaseException) -> retries.Failure:
        key = running.stream.id, running.subject
        failure = retries.failed(self._failures.get(key), error, running.started, time.monotonic())
        self._failures[key] = failure
        return failure

    def _rests(self, stream: ServedStream, subject: Subject) -> bool:
        failure = self._failures.get((stream.id, subject))
        if failure is None or failure.retry_at <= time.monotonic():
            return False
        self._alarms[stream.id] = min(failure.retry_at, self._alarms.get(stream.id, failure.retry_at))
        return True


class _NotStoredError(Exception):
    """The work was done, and its result could not be stored."""
