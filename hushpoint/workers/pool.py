"""Local workers. Streams that share a key set share its loaded keys, and workers are admitted by memory."""

import os
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from hushpoint.errors import HushpointError
from hushpoint.fhe import keys as key_names
from hushpoint.fhe.cost import cost_of, machine_memory
from hushpoint.fhe.keys import KeySet
from hushpoint.fhe.plan import Plan
from hushpoint.workers.environment import evaluating_python
from hushpoint.workers.worker import Worker, WorkerLostError

T = TypeVar("T")

_IDLE_SECONDS = 900
_PATIENCE_SECONDS = 60  # how long small jobs may overtake one that waits for memory
_WAITING_PER_WORKER = 4  # before a second copy of the keys is worth loading
_THREADED_RING = 2**15  # smaller ciphertexts gain nothing from threads


class Runner(Protocol):
    """Runs a function of `jobs`, whose first argument is the key set."""

    problem: str  # why jobs wait, if it is not for their turn

    def submit(self, job: Callable[..., T], keys: KeySet, *arguments: Any) -> Future[T]: ...

    def retire_idle(self) -> None:
        """Give back the memory of workers that have had nothing to do for long."""

    def close(self) -> None: ...


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def time_limit(plan: Plan) -> float:
    """Seconds after which a job counts as hung: many times what a slow machine needs."""
    return 600 + (plan.window_rows * 20 if plan.result == "index" else 0)


@dataclass(eq=False)
class _Task:
    job: Callable[..., Any]
    keys: KeySet
    arguments: tuple[Any, ...]
    future: Future[Any] = field(default_factory=Future)
    since: float = field(default_factory=time.monotonic)


@dataclass(eq=False)
class _Seat:
    key_set: str
    memory: int
    worker: Worker
    idle_since: float | None = None


class Pool:
    problem = ""

    def __init__(
        self,
        workers: int | None = None,
        memory: int | None = None,
        threads: int | None = None,
        timeout: float | None = None,
    ) -> None:
        """At most `workers` for each key set, and `memory` bytes for all. `threads` is for each worker."""
        self._workers, self._threads, self._timeout = workers or cores(), threads, timeout
        self.memory = memory or int(0.8 * machine_memory())
        self._lock = threading.RLock()
        self._waiting: list[_Task] = []
        self._seats: list[_Seat] = []
        self._closed = False

    def submit(self, job: Callable[..., T], keys: KeySet, *arguments: Any) -> Future[T]:
        task = _Task(job, keys, arguments)
        with self._lock:
            self._waiting.append(task)
            self._dispatch()
        return task.future

    def warm_up(self, job: Callable[[KeySet], None], keys: KeySet) -> None:
        """Start as many workers as fit, and run `job` once in each."""
        tasks = []
        with self._lock:
            while len(self._seats) < self._workers and (seat := self._admit(keys)):
                tasks.append(_Task(job, keys, ()))
                self._start(seat, tasks[-1])
        for task in tasks:
            task.future.result()

    def peak_memory(self) -> int:
        with self._lock:
            return sum(seat.worker.memory("VmHWM") for seat in self._seats)

    def processor_seconds(self) -> float:
        with self._lock:
            return sum(seat.worker.processor_seconds() for seat in self._seats)

    def retire_idle(self) -> None:
        with self._lock:
            for seat in self._idle():
                if time.monotonic() - (seat.idle_since or 0) > _IDLE_SECONDS:
                    self._retire(seat)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for task in self._waiting:
                task.future.cancel()
            for seat in list(self._seats):
                self._retire(seat)

    def _dispatch(self) -> None:
        queued = Counter(task.keys.id for task in self._waiting)
        blocked: set[str] = set()
        for task in [] if self._closed else list(self._waiting):
            if task.keys.id in blocked:
                continue
            own = [seat for seat in self._seats if seat.key_set == task.keys.id]
            seat = next((seat for seat in own if seat.idle_since is not None), None)
            if not seat and len(own) < self._workers and queued[task.keys.id] > _WAITING_PER_WORKER * len(own):
                try:
                    seat = self._admit(task.keys)
                except WorkerLostError as error:
                    if not own:
                        self._waiting.remove(task)
                        task.future.set_exception(error)
                        continue
            if seat:
                self._waiting.remove(task)
                self._start(seat, task)
            elif not own and time.monotonic() - task.since > _PATIENCE_SECONDS:
                return
            else:
                blocked.add(task.keys.id)

    def _admit(self, keys: KeySet) -> _Seat | None:
        cost = cost_of(keys.plan)
        evaluates = key_names.MULTIPLY in keys.files
        needed = cost.curator_memory if evaluates else cost.encrypting_memory
        busy = sum(seat.memory for seat in self._seats if seat.idle_since is None)
        if busy and busy + needed > self.memory:
            return None
        for seat in sorted(self._idle(), key=lambda seat: seat.idle_since or 0):
            if sum(seat.memory for seat in self._seats) + needed > self.memory:
                self._retire(seat)
        threads = self._threads or (cores() if keys.plan.parameters.ring >= _THREADED_RING else 1)
        try:
            python = evaluating_python(keys.plan) if evaluates else None
        except (HushpointError, OSError) as error:
            raise WorkerLostError(str(error)) from None
        self._seats.append(_Seat(keys.id, needed, Worker(threads, python)))
        return self._seats[-1]

    def _start(self, seat: _Seat, task: _Task) -> None:
        seat.idle_since = None
        threading.Thread(target=self._run, args=(seat, task), daemon=True).start()

    def _run(self, seat: _Seat, task: _Task) -> None:
        error: Exception | None = None
        try:
            timeout = self._timeout or time_limit(task.keys.plan)
            result = seat.worker.call(task.job, task.keys, *task.arguments, timeout=timeout)
        except Exception as caught:
            error = caught
        with self._lock:
            seat.idle_since = time.monotonic()
            # Other streams share its loaded keys, so a failed job is no reason. OpenFHE's tables never shrink.
            if not seat.worker.is_alive or seat.worker.memory() > 2 * seat.memory:
                self._retire(seat)
            self._dispatch()
        if error:
            task.future.set_exception(error)
        else:
            task.future.set_result(result)

    def _idle(self) -> list[_Seat]:
        return [seat for seat in self._seats if seat.idle_since is not None]

    def _retire(self, seat: _Seat) -> None:
        if seat in self._seats:
            self._seats.remove(seat)
            seat.worker.stop()
