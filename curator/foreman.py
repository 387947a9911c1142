"""Decide what each stream's workers do next. A stream has one task at a time, so a bad one holds up no other."""

import logging
import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from curator.registry import Registry, Stream
from curator.retention import seal
from curator.store import Store
from curator.tasks import FEWEST_ROWS, AddPieces, RunWindow, Summarise, Task
from hushpoint.fhe import jobs
from hushpoint.fhe.pool import Runner
from hushpoint.stats.summaries import SHORTEST_ROW

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 6

_MOST_MATRICES = 8  # in one task, whose results are all in memory at its end
_MOST_TASKS = 16  # for each key set, unless there are many workers
_PIECES_WORTH_ADDING = 4
_LONGEST_REST = 3600


@dataclass
class _Running:
    stream: Stream
    task: Task
    subject: tuple[str, int]  # "window" and its serial, or "matrix" and its number
    futures: list[Future[tuple[Any, float]]]
    started: float = field(default_factory=time.monotonic)


class Foreman:
    def __init__(
        self, store: Store, registry: Registry, runner: Runner, wake: Callable[[], None], workers: int | None
    ) -> None:
        self._most_tasks = max(_MOST_TASKS, 2 * (workers or 0))
        self.running: dict[str, _Running] = {}
        self.finished: Counter[str] = Counter()
        self._store, self._registry, self._runner, self._wake = store, registry, runner, wake
        self._to_look_at = dict.fromkeys(registry.streams)  # in order, so that every stream gets its turn
        self._resting: dict[tuple[str, str, int], tuple[float, int]] = {}  # until when, after how many failures
        self._alarms: dict[str, float] = {}

    def look_at(self, stream: str) -> None:
        self._to_look_at[stream] = None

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
                if busy[stream.keys.id] >= self._most_tasks:
                    continue
                busy[stream.keys.id] += self._start_next(stream)
            del self._to_look_at[name]

    def _start_next(self, stream: Stream) -> bool:
        if not (found := self._window_task(stream) or self._matrix_task(stream)):
            return False
        task, subject = found
        futures = [self._runner.submit(jobs.timed, stream.keys, job, *arguments) for job, arguments in task.jobs()]
        self.running[stream.id] = _Running(stream, task, subject, futures)
        for future in futures:
            future.add_done_callback(lambda done: self._wake())
        self._wake()
        return True

    def _window_task(self, stream: Stream) -> tuple[Task, tuple[str, int]] | None:
        """For the oldest scheduled window, or else the oldest look-back."""
        query = "SELECT * FROM windows WHERE stream = ? AND (look_back NOT NULL) = ? ORDER BY serial LIMIT 1"
        for looks_back in (False, True):
            window = self._store.run(query, stream.id, looks_back).fetchone()
            if window is None or self._rests(stream, subject := ("window", window["serial"])):
                continue
            if not (stale := self._stale(stream, window)) or self._usable_rows(stream, window) < FEWEST_ROWS:
                return RunWindow(self._store, stream, window), subject
            if ready := [matrix for matrix in stale if self._has_pads(stream, matrix)]:
                return Summarise(self._store, stream, ready[:_MOST_MATRICES]), subject
        return None

    def _usable_rows(self, stream: Stream, window: sqlite3.Row) -> int:
        query = "SELECT count(*) FROM rows WHERE stream = ? AND number >= ? AND number < ? AND count >= ?"
        return int(self._store.value(query, stream.id, window["first_row"], window["end_row"], SHORTEST_ROW))

    def _stale(self, stream: Stream, window: sqlite3.Row) -> list[int]:
        """The window's matrices whose totals lack one of its rows."""
        query = "SELECT number FROM rows WHERE stream = ? AND number >= ? AND number < ? AND unsummarised"
        rows = self._store.column(query, stream.id, window["first_row"], window["end_row"])
        return list(stream.keys.plan.layout.by_matrix(rows))

    def _matrix_task(self, stream: Stream) -> tuple[Task, tuple[str, int]] | None:
        """Work ahead of the windows, so that a matrix is summarised as it fills and takes little disk."""
        for matrix, is_full in seal(self._store, stream).items():
            if self._rests(stream, subject := ("matrix", matrix)):
                continue
            if is_full and self._has_pads(stream, matrix):
                return Summarise(self._store, stream, [matrix]), subject
            query = "SELECT count(*) FROM files WHERE stream = ? AND matrix = ? AND kind = 'piece'"
            if self._store.value(query, stream.id, matrix) >= _PIECES_WORTH_ADDING:
                return AddPieces(self._store, stream, matrix), subject
        return None

    def _has_pads(self, stream: Stream, matrix: int) -> bool:
        query = "SELECT 1 FROM pads WHERE stream = ? AND matrix = ? AND needed AND NOT stocked"
        return not self._store.value(query, stream.id, matrix)

    def _conclude(self, running: _Running) -> None:
        key = (running.stream.id, *running.subject)
        # It rests first, so that a full disk does not have the work done again without a pause.
        failures = self._resting.get(key, (0, 0))[1]
        self._resting[key] = time.monotonic() + min(2**failures, _LONGEST_REST), failures + 1
        if error := next(filter(None, (future.exception() for future in running.futures)), None):
            self._failed(running, error, failures + 1)
            return
        results = [future.result() for future in running.futures]
        # Jobs may have run side by side, or waited for a worker.
        seconds = min(sum(seconds for _, seconds in results), time.monotonic() - running.started)
        with self._store.transaction():
            statement = "UPDATE streams SET unbilled_seconds = unbilled_seconds + ? WHERE id = ?"
            self._store.run(statement, seconds, running.stream.id)
            running.task.finish([result for result, _ in results])
        del self._resting[key]
        self.finished["done"] += isinstance(running.task, RunWindow)

    def _failed(self, running: _Running, error: BaseException, failures: int) -> None:
        stream, (kind, number) = running.stream, running.subject
        log.warning("%s: work on a %s failed (%s), on try %d", stream.name, kind, error, failures)
        if kind == "window" and failures >= MOST_ATTEMPTS and not self._registry.bundle_problem:
            window = self._store.run("SELECT * FROM windows WHERE serial = ?", number).fetchone()
            giving_up = RunWindow(self._store, stream, window, f"the curator gave up after {failures} tries ({error})")
            with self._store.transaction():
                giving_up.finish([])
            del self._resting[stream.id, kind, number]
            self.finished["failed"] += 1

    def _rests(self, stream: Stream, subject: tuple[str, int]) -> bool:
        until = self._resting.get((stream.id, *subject), (0, 0))[0]
        if resting := until > time.monotonic():
            self._alarms[stream.id] = min(until, self._alarms.get(stream.id, until))
        return resting
