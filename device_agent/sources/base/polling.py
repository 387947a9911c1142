"""Ask a sensor at a fixed interval of the monotonic clock."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from device_agent.sources.base import ticks
from device_agent.sources.base.source import Batch, Source, check_durations
from hushpoint.errors import InputError
from hushpoint.readings import Readings
from hushpoint.readings.sensors.guard import SeveralSensorsError
from hushpoint.runtime.config import Duration

Sensor = Callable[[threading.Event], float]  # raises InputError for a gap; the event says that the agent is stopping

_FOUND_SECONDS = 0.9  # devices are renumbered when they are plugged in again, but a search costs more than a read


def poll(read: Callable[[], Readings], every: float, stopping: threading.Event) -> Iterator[Batch]:
    """A read that raises `InputError` is a gap, and so is a turn that passes while an earlier read goes on."""
    due = flushed = time.monotonic()
    held: list[Readings] = []
    problem: InputError | None = None
    while not stopping.is_set():
        if time.monotonic() >= due:
            asked = time.time()
            try:
                found, problem = read(), None
            except SeveralSensorsError:
                raise
            except InputError as error:
                found, problem = Readings(skipped=1), error
            missed = max(0, int((time.monotonic() - due) / every) - 1)
            due += (1 + missed) * every
            times = np.array([asked] * len(found)) if found.times is None else found.times
            held.append(Readings(found.values, times, found.skipped + missed))
        # The ticks keep their grid however long a read takes, which may depend on what it reads.
        if passed := int((time.monotonic() - flushed) / ticks.TICK_SECONDS):
            yield Batch(Readings.join(held), problem=problem, began=flushed + ticks.TICK_SECONDS)
            held, flushed = [], flushed + passed * ticks.TICK_SECONDS
        time.sleep(max(0, min(due, flushed + ticks.TICK_SECONDS) - time.monotonic()))
    yield Batch(Readings.join(held), problem=problem)


class Polled(Source, frozen=True, kw_only=True):
    """A sensor that gives one value when it is asked."""

    every: Duration = Duration(1)
    """The interval between reads."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_durations(every=self.every)

    def find(self) -> Sensor:
        """Raises `SettingError` while the sensor is not there."""
        raise NotImplementedError

    def check_input(self) -> None:
        self.find()

    def batches(self, position: Any, stopping: threading.Event) -> Iterator[Batch]:
        sensor: Sensor | None = None
        found_at = 0.0

        def read() -> Readings:
            nonlocal sensor, found_at
            known, sensor = sensor, None  # so that it is looked for again after a failure
            if known is None or time.monotonic() - found_at > _FOUND_SECONDS:
                known, found_at = self.find(), time.monotonic()
            value, sensor = known(stopping), known
            return Readings(np.array([value]))

        return poll(read, self.every, stopping)
