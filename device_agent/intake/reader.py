"""A source on its own thread, so that a slow sensor holds up nothing else."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from device_agent.intake.counting import Counting
from device_agent.intake.sampling import Sampling, sampling_for
from device_agent.sources.base import ticks
from device_agent.sources.base.clock import WallClock
from device_agent.sources.base.source import Batch, Source
from hushpoint.errors import HushpointError, InputError
from hushpoint.readings import Readings
from hushpoint.readings.sensors.guard import SeveralSensorsError
from hushpoint.runtime.logs import Throttle

log = logging.getLogger(__name__)

_MAX_BATCHES = 16
_STUCK_SECONDS = 600
_FIRST_RETRY_SECONDS, _MAX_RETRY_SECONDS = 1, 60


class Reader:
    def __init__(
        self, name: str, source: Source, position: Any, wake: Callable[[], None], sampling: Sampling | None = None
    ) -> None:
        self.source = source
        self.ended = False  # the source came to its natural end
        self.done_at = 0.0  # when its last pass counts as done
        self._name, self._position, self._wake = name, position, wake
        self._sampling = Counting(sampling or sampling_for(source), source)
        self._failure: HushpointError | None = None  # stands until there are readings again
        self._problem: InputError | None = None
        self._retry_seconds = _FIRST_RETRY_SECONDS
        self._throttle = Throttle(log)
        self._queue: queue.Queue[Batch] = queue.Queue(_MAX_BATCHES)
        self._stopping = threading.Event()
        self._ticked = self._began = time.monotonic()
        self._clock = WallClock()
        self._is_in_pass = self._is_long_pass = self._has_readings = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def error(self) -> HushpointError | None:
        return self._failure or self._problem

    @property
    def finished(self) -> bool:
        return not self._thread.is_alive() and self._queue.empty()

    @property
    def is_stuck(self) -> bool:
        return self._thread.is_alive() and not self._queue.full() and time.monotonic() - self._ticked > _STUCK_SECONDS

    def take(self) -> list[Batch]:
        return [self._queue.get() for _ in range(self._queue.qsize())]

    def stop(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._read()
                break
            except Exception as error:
                self._failure, self._ticked = _explained(error), time.monotonic()
            finally:
                self._end_pass()
            if not self.source.lasts:
                break
            self._warn(self._failure)
            is_final = isinstance(self._failure, SeveralSensorsError)
            retry_at = time.monotonic() + (math.inf if is_final else self._retry_seconds)
            while time.monotonic() < retry_at and not self._stopping.wait(ticks.TICK_SECONDS):
                self._began = time.monotonic()
                self._hand_over(self._sampling.idle(self._began))
                self._end_pass()
            self._retry_seconds = min(2 * self._retry_seconds, _MAX_RETRY_SECONDS)
        self._wake()

    def _read(self) -> None:
        for batch in self.source.batches(self._sampling.resume(self._position), self._stopping):
            self._problem = batch.problem
            if batch.problem:
                self._warn(batch.problem)
            if len(batch.readings):
                self._failure, self._retry_seconds = None, _FIRST_RETRY_SECONDS
            self._began = batch.began or (self._began if self._is_in_pass else time.monotonic())
            self._is_in_pass = self._is_in_pass or batch.more
            self._hand_over(self._sampling.sample(replace(batch, began=self._began)))
            if not batch.more:
                self._end_pass()
        if not self._stopping.is_set():
            self._hand_over(self._sampling.finish())
            self.ended = True

    def _warn(self, error: HushpointError) -> None:
        # Keyed by the start alone, since a sensor's own words may differ every time.
        then = "then restart the agent" if isinstance(error, SeveralSensorsError) else "still trying"
        self._throttle.warn(f"{self._name}: {error}; {then}", error.cause.partition(" (")[0])

    def _hand_over(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            if batch.readings or batch.position not in (None, self._position):
                self._is_in_pass = self._has_readings = True
                self._queue.put(replace(batch, readings=self._stamped(batch.readings)))
                self._position = self._position if batch.position is None else batch.position
                if self._queue.qsize() >= _MAX_BATCHES // 2:
                    self._is_long_pass = True
                    self._wake()
        self._ticked = time.monotonic()

    def _stamped(self, readings: Readings) -> Readings:
        if readings.times is not None:
            return readings
        return replace(readings, times=np.full(len(readings), self._clock.at(self._began)))

    def _end_pass(self) -> None:
        if self._has_readings:
            self.done_at = max(self.done_at, ticks.done_by(self._began))
            self._queue.put(Batch(done_at=self.done_at))
        if self._is_long_pass:
            self._wake()  # or the agent would notice its end at a moment that follows from the last wake
        self._is_in_pass = self._is_long_pass = self._has_readings = False


def _explained(error: Exception) -> HushpointError:
    if isinstance(error, HushpointError):
        return error
    if isinstance(error, OSError) and error.strerror:
        return InputError(f"{error.filename or 'its source'} cannot be read: {error.strerror}")
    return HushpointError(f"its source failed ({error!r})")
