"""A meter's running total, turned into a rate."""

import math

import msgspec
import numpy as np

from hushpoint.arrays import Floats
from hushpoint.errors import InputError
from hushpoint.readings.hints import option
from hushpoint.readings.series import Readings
from hushpoint.text import parse_duration

_USUAL_WRAPS = sorted([2.0**bits for bits in (8, 15, 16, 24, 31, 32, 48, 63, 64)] + [10.0**n for n in range(3, 13)])
_PLAUSIBLE = 4  # times the recent peak of the rate
_PEAK_DECAY = 0.95
_MIN_READINGS, _MAX_FALLS = 9, 0.02


class CounterOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    counter: bool = False
    """The value is a running total: read its rate."""
    counter_per: str | float | None = None
    """The rate is for this span, such as "1h" for kW from kWh. By default a second."""
    counter_wrap: float | None = None
    """The total goes back to zero at this count. By default, as the totals show."""

    def __post_init__(self) -> None:
        for key in ("counter_per", "counter_wrap"):
            if (value := getattr(self, key)) is not None and not self.counter:
                raise InputError(f"{option(key)} is set without {option('counter')}")
            if value is not None and not 0 < (parse_duration(value) if key == "counter_per" else value) < math.inf:
                raise InputError(f"{option(key)} must be above zero")


class Meter(msgspec.Struct, array_like=True):
    """What the next rate needs of the totals so far."""

    total: float
    time: float | None
    rate: float = 0.0
    peak: float | None = None
    before_fall: float | None = None


class Rates:
    """Each total but the very first gives one rate, whatever it is. A gap would show a reset to the curator."""

    def __init__(self, options: CounterOptions, meter: Meter | None = None) -> None:
        self.meter = meter
        self._per, self._wrap = parse_duration(options.counter_per or 1), options.counter_wrap

    def of(self, totals: Readings) -> Readings:
        """For each span of `counter_per`, or for each reading where there are no times."""
        values, first = totals.values.tolist(), 0
        times = [None] * len(values) if totals.times is None else totals.times.tolist()
        if self.meter is None and values:
            self.meter, first = Meter(values[0], times[0]), 1
        rates = np.array([self._next(total, time) for total, time in zip(values[first:], times[first:], strict=True)])
        return Readings(rates, None if totals.times is None else totals.times[first:], totals.skipped)

    def _next(self, total: float, time: float | None) -> float:
        meter = self.meter
        assert meter
        span = 1.0 if time is None or meter.time is None else (time - meter.time) / self._per
        if span == 0:  # what it has gained goes into the next
            return meter.rate
        gain, before_fall, meter.before_fall = total - meter.total, meter.before_fall, None
        if gain < 0:
            meter.before_fall = meter.total
            gain = self._across_wrap(meter, total, span)
        elif before_fall is not None and total >= before_fall and not _is_plausible(meter, gain, span):
            gain = math.nan  # it is back from a glitch, such as a read that gave 0
        elif before_fall is not None and not gain:
            meter.before_fall = before_fall
        if span > 0 and math.isfinite(rate := gain / span):  # otherwise the last rate is the best guess
            meter.rate, meter.peak = rate, max(rate, _PEAK_DECAY * (meter.peak or 0))
        meter.total, meter.time = total, time
        return meter.rate

    def _across_wrap(self, meter: Meter, total: float, span: float) -> float:
        """NaN if it was reset."""
        if self._wrap:
            gain = (total - meter.total) % self._wrap
            return gain if gain < self._wrap / 2 and (not meter.peak or _is_plausible(meter, gain, span)) else math.nan
        size = meter.total * (1 + (total < 0))  # a signed register falls from its top to as far below zero
        wrap = next((each for each in _USUAL_WRAPS if each > size), math.inf)
        gain = total + wrap - meter.total
        return gain if gain >= 0 and _is_plausible(meter, gain, span) else math.nan


def _is_plausible(meter: Meter, gain: float, span: float) -> bool:
    return gain <= _PLAUSIBLE * (meter.peak or 0) * span


def only_rises(values: Floats) -> bool:
    """But for a reset now and then, which falls most of the way to zero. A step or two is a change, not a total."""
    with np.errstate(over="ignore"):
        steps = np.diff(values)
    falls = steps < 0
    is_reset = values[1:][falls] < values[:-1][falls] / 2
    rises = int((steps > 0).sum())
    return rises >= _MIN_READINGS - 1 and bool(is_reset.all()) and falls.sum() <= max(1, _MAX_FALLS * rises)
