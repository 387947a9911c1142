"""A sensor that a sample shows, and the settings that suit it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hushpoint.readings import Readings
from hushpoint.readings.counters import CounterOptions, Rates, only_rises
from hushpoint.text import as_span

MAX_SENSORS = 100

_ROUND_SPANS = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200, 10800, 21600, 86400)
_USUAL_PACE = 60  # of a sensor that was heard only once
_PACE_TOLERANCE, _MOST = 0.25, 0.9
_SOONEST_CHECK, _READINGS_IN_A_CHECK = 300, 5


@dataclass
class FoundSensor:
    words: list[str]  # that tell it from the others
    source: dict[str, Any]  # its table in a config, but for what follows from its readings
    sample: Readings
    unit: str = ""

    @cached_property
    def is_counter(self) -> bool:
        return bool(self.source.get("counter")) or only_rises(self.sample.values)

    @cached_property
    def readings(self) -> Readings:
        if not self.is_counter or self.source.get("counter"):
            return self.sample
        return Rates(CounterOptions(counter=True)).of(self.sample)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """With room for a fault: as much again on each side as the sample spans, and at least half its level."""
        values = np.clip(self.readings.values, -1e100, 1e100)
        if set(values.tolist()) <= {0, 1}:
            return 0, 1
        low, high = float(values.min()), float(values.max())
        room = max(high - low, abs(low + high) / 4)
        step = 10.0 ** math.floor(math.log10(room))
        low = 0 if self.is_counter else math.floor((low - room) / step) * step
        return float(f"{low:.6g}"), float(f"{math.ceil((high + room) / step) * step:.6g}")

    @cached_property
    def pace(self) -> float | None:
        """Seconds from one reading to the next."""
        times = self.sample.times
        if times is None or len(times) < 2 or not (span := float(np.ptp(times))):
            return _USUAL_PACE if self.source["source"] == "mqtt" else None
        steps = np.diff(times)
        pace = float(np.median(steps)) if self._keeps_pace else span / len(steps)
        nearest = min(_ROUND_SPANS, key=lambda each: abs(math.log(each / pace)))
        is_near = abs(nearest / pace - 1) < 0.05 or (pace > 1 and not self._keeps_pace)
        return nearest if is_near else max(0.001, float(f"{pace:.2g}"))

    @cached_property
    def _keeps_pace(self) -> bool:
        steps = np.diff(self.sample.times) if self.sample.times is not None else np.empty(0)
        usual = np.median(steps) if len(steps) > 1 else 0
        return bool(usual > 0 and np.mean(np.abs(steps - usual) <= _PACE_TOLERANCE * usual) >= _MOST)

    @property
    def check_every(self) -> float:
        return max(_SOONEST_CHECK, _READINGS_IN_A_CHECK * (self.pace or 1))

    @property
    def table(self) -> dict[str, Any]:
        table = self.source | ({"counter": True} if self.is_counter else {})
        if self._keeps_pace and self.source["source"] == "mqtt":
            return table | {"fixed_rate": True}
        # Under a second, uneven times are those of a clock that is coarser than the readings.
        is_sampled = self.pace and not self._keeps_pace and (self.pace >= 1 or self.source["source"] == "mqtt")
        return table | ({"sample_every": as_span(self.pace or 1)} if is_sampled else {})


@dataclass
class Survey:
    sensors: list[FoundSensor] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
