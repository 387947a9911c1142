"""What the owner chooses for a stream."""

import math
from typing import Literal, get_args

import msgspec
import numpy as np

from hushpoint.arrays import Floats
from hushpoint.errors import InputError
from hushpoint.stats.shape import MIN_SHAPE_BLOCKS, MIN_SHAPE_READINGS
from hushpoint.stats.summaries import MIN_ROW_READINGS, STATISTICS, Statistic

ResultForm = Literal["curve", "index"]
Uplink = Literal["ckks", "pad"]
Sensitivity = Literal["low", "normal", "high"]
SENSITIVITIES: tuple[Sensitivity, ...] = get_args(Sensitivity)
UPLINKS: tuple[Uplink, ...] = get_args(Uplink)
RESULTS: tuple[ResultForm, ...] = get_args(ResultForm)

DEFAULT_RESOLUTION = 2.0**-11
MAX_ROW_READINGS = 16384
MAX_LIVE_ROW_READINGS = 2048
MAX_WINDOW_ROWS = {"curve": 16384, "index": 2048}

# What `index` compares its peak with, unless told: a share of the bounds, and a change in the turning rate.
_DEFAULT_SHIFT = 0.05
_COARSEST_WITH_SHAPE = 2.0**-4
_RATE_SHIFT = 0.03

_LIVE_BLOCK, _SHORT_LIVE_BLOCK, _BLOCKS_PER_CHECK = 128, 10, 3
_MAX_SPAN = 30 * 86400


class Bounds(msgspec.Struct, frozen=True, array_like=True):
    """The range that a sensor is expected to stay in. Circuits see it as [0, 1]."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not math.isfinite(self.span):
            raise InputError(f"the bounds {self.low:g} and {self.high:g} do not span a finite range")
        if self.span <= 0:
            raise InputError(
                f"the lower bound {self.low:g} is not below the upper bound {self.high:g}", "give LOW first"
            )

    @property
    def span(self) -> float:
        return self.high - self.low

    def scale(self, values: Floats) -> Floats:
        return (np.clip(values, self.low, self.high) - self.low) / self.span

    def count_outside(self, values: Floats) -> int:
        return int(np.count_nonzero((values < self.low) | (values > self.high)))


class LiveSettings(msgspec.Struct, frozen=True, kw_only=True):
    """Only `check_every` leaves the owner."""

    check_every: float  # in seconds
    reading_every: float = 1.0
    sensitivity: Sensitivity = "normal"
    above: float | None = None  # limits on a block's mean, in the sensor's units
    below: float | None = None

    def __post_init__(self) -> None:
        _check_range("the seconds between checks", self.check_every, 0.1, _MAX_SPAN)
        _check_range("the seconds between readings", self.reading_every, 1e-6, _MAX_SPAN)
        _check_choice("sensitivity", self.sensitivity, SENSITIVITIES)
        if self.above is not None and self.below is not None and self.below >= self.above:
            cause = f"every level is above {self.above:g} or below {self.below:g}"
            raise InputError(cause, "give the upper limit as `above`, and the lower as `below`")

    @property
    def readings_per_check(self) -> int:
        return int(self.check_every / self.reading_every + 1e-6)

    @property
    def usual_block_size(self) -> int:
        """A check has three blocks or more, if that leaves each enough readings to show its noise."""
        readings = self.readings_per_check
        blocks = max(math.ceil(readings / _LIVE_BLOCK), min(_BLOCKS_PER_CHECK, readings // _SHORT_LIVE_BLOCK), 1)
        return max(MIN_ROW_READINGS, readings // blocks)


class StreamSettings(msgspec.Struct, frozen=True, kw_only=True):
    bounds: Bounds
    statistics: tuple[Statistic, ...] = STATISTICS
    result: ResultForm = "curve"
    uplink: Uplink = "ckks"
    block_size: int = 100
    window_rows: int = 100
    step_rows: int = 0  # zero for the window's own length
    resolution: float = DEFAULT_RESOLUTION  # as a share of the bounds
    alpha: float = 0.01
    min_shift: float | None = None  # in the sensor's units
    period: float | None = None  # in seconds, or in readings where there are no times
    live: LiveSettings | None = None  # then windows serve only look-backs

    def __post_init__(self) -> None:
        for name in self.statistics:
            _check_choice("statistic", name, STATISTICS)
        if not self.statistics:
            raise InputError("no statistic is chosen", f"choose from {', '.join(STATISTICS)}")
        _check_choice("result", self.result, RESULTS)
        _check_choice("uplink", self.uplink, UPLINKS)
        _check_range("the block size", self.block_size, MIN_ROW_READINGS, MAX_ROW_READINGS)
        most_rows = MAX_WINDOW_ROWS[self.result]
        _check_range("the number of rows in a window", self.window_rows, 2, most_rows, "change the block size")
        _check_range("the step", self.step, 1, self.window_rows, "a longer step would skip rows")
        _check_range("the resolution", self.resolution, 2.0**-20, 0.25, "it is a share of the bounds")
        _check_range("alpha", self.alpha, 1e-9, 0.5)
        for what, value in (("the smallest shift", self.min_shift), ("the period", self.period)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{what} must be above zero, not {value:g}")
        if self.live:
            self._check_live(self.live)
        # One order and no repeats, so that equal choices give equal plans and share their keys.
        msgspec.structs.force_setattr(self, "statistics", tuple(s for s in STATISTICS if s in self.statistics))

    @property
    def step(self) -> int:
        return self.step_rows or self.window_rows

    @property
    def sees_shape(self) -> bool:
        """Its moments need the levels that a turning rate's sign leaves spare."""
        is_long_enough = self.block_size >= MIN_SHAPE_READINGS and self.window_rows >= MIN_SHAPE_BLOCKS
        is_deep = self.statistics == STATISTICS and self.resolution <= _COARSEST_WITH_SHAPE
        return is_deep and is_long_enough and self.result == "curve" and not self.live

    @property
    def check_every(self) -> float | None:
        return self.live.check_every if self.live else None

    @property
    def summary_shifts(self) -> dict[Statistic, float]:
        """For `index`: the smallest shift that matters in each summary, where the bounds are 0 and 1."""
        share = _DEFAULT_SHIFT if self.min_shift is None else self.min_shift / self.bounds.span
        # A standard deviation that moves by `share` moves the variance by at least its square.
        return {"mean": share, "variance": share**2, "frequency": _RATE_SHIFT}

    def _check_live(self, live: LiveSettings) -> None:
        if self.result == "index":
            cause = "a live stream needs each block's summaries, which the result `index` hides"
            raise InputError(cause, "leave out `--result index`, or use windows")
        _check_range("a live stream's block size", self.block_size, MIN_ROW_READINGS, MAX_LIVE_ROW_READINGS)
        for limit in (live.above, live.below):
            if limit is not None and not self.bounds.low < limit < self.bounds.high:
                bounds = f"{self.bounds.low:g} and {self.bounds.high:g}"
                raise InputError(f"the limit {limit:g} is not between the bounds, {bounds}", "widen the bounds")


def _check_choice(what: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"there is no {what} {value!r}", f"choose from {', '.join(choices)}")


def _check_range(what: str, value: float, low: float, high: float, hint: str = "") -> None:
    if not low <= value <= high:
        raise InputError(f"{what} must be from {low:g} to {high:g}, not {value:g}", hint)
