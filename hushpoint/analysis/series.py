"""A finished series as one window: the settings that its own readings suggest, and what to tell the user about them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from hushpoint.analysis.interpret import TOO_WIDE
from hushpoint.arrays import Floats
from hushpoint.errors import InputError
from hushpoint.fhe.plan import Library
from hushpoint.fhe.planner import NeedsOpenFheError, make_plan
from hushpoint.stats.summaries import MIN_ROW_READINGS, block_counts
from hushpoint.streams.rows import RowSpan
from hushpoint.streams.settings import (
    DEFAULT_RESOLUTION,
    MAX_LIVE_ROW_READINGS,
    MAX_WINDOW_ROWS,
    Bounds,
    LiveSettings,
    StreamSettings,
)
from hushpoint.text import counted

MIN_READINGS = MIN_ROW_READINGS**2

_FINE_RESOLUTION = 2.0**-13
_UNRESOLVED_PER_READING_OF_A_ROW = 1e-5  # keeps the error in a turning rate near 0.001
_UNRESOLVED_NOTE, _UNRESOLVED_DOUBT = 0.02, 0.1
_REPLAY_BLOCK, _PACE_READINGS = 10, 100
_MAX_READING = 1e150  # whose variance is still a number


@dataclass(frozen=True)
class Series:
    values: Floats
    times: Floats | None
    settings: StreamSettings
    has_own_resolution: bool = False  # its readings suggested it, and the user chose none

    @property
    def scaled(self) -> Floats:
        return self.settings.bounds.scale(self.values)

    @property
    def rows(self) -> list[RowSpan]:
        size, total, times = self.settings.block_size, len(self.values), self.times
        spans = [(first, min(first + size, total) - 1) for first in range(0, total, size)]
        return [
            RowSpan(first // size, last - first + 1, *([] if times is None else times[[first, last]].tolist()))
            for first, last in spans
        ]

    @property
    def unresolved_share(self) -> float:
        """Of the steps between neighbours that are no ties, how many the encrypted turning rate cannot see clearly."""
        if "frequency" not in self.settings.statistics:
            return 0.0
        steps = np.abs(np.diff(self.scaled))
        return float(np.mean(steps[steps > 0] < self.settings.resolution)) if steps.any() else 0.0

    @property
    def unresolved(self) -> bool:
        return self.unresolved_share > _UNRESOLVED_DOUBT

    def notes(self, *, encrypted: bool) -> list[str]:
        notes = []
        if outside := self.settings.bounds.count_outside(self.values):
            notes.append(f"{counted(outside, 'reading')} outside the bounds counted as lying on them")
        if encrypted and self.unresolved_share > _UNRESOLVED_NOTE:
            hint = "narrow the bounds or choose a finer resolution"
            notes.append(f"frequency: {TOO_WIDE} ({self.unresolved_share:.0%} of them); {hint}")
        if (period := self.settings.period) and not self.settings.live:
            span = len(self.values) if self.times is None else np.ptp(self.times)
            if span < 2 * period:
                notes.append("the readings span under two periods, so the cycle may hide a step; try without a period")
        return notes


def make_series(
    values: ArrayLike,
    times: ArrayLike | None = None,
    *,
    bounds: Sequence[float] | None = None,
    block_size: int | None = None,
    resolution: float | None = None,
    live: Mapping[str, Any] | None = None,
    **choices: Any,
) -> Series:
    """Fill in what was not chosen: the series' own range, rows of sqrt(n) readings, and a resolution that suits it.

    `live` has what was chosen of the `LiveSettings`, for a replay.
    """
    readings, moments = _bounded(values, "readings"), None if times is None else _bounded(times, "times")
    if len(readings) < MIN_READINGS:
        raise InputError(f"too few readings: {len(readings)}", f"at least {MIN_READINGS} are needed")
    usual = math.isqrt(len(readings))
    if live is not None:
        choices["live"], usual = _replayed(live, moments, len(readings))
    size = usual if block_size is None else block_size
    rows = len(block_counts(len(readings), size)) if size >= MIN_ROW_READINGS else 2
    if rows < 2:
        raise InputError(
            f"too few readings: {len(readings)} do not make two blocks of {size}", "use a smaller block size"
        )
    if bounds is not None and len(bounds) != 2:
        raise InputError(f"the bounds are two numbers, low and high, not {len(bounds)}")
    settings = StreamSettings(
        bounds=_own_range(readings, choices.get("live")) if bounds is None else Bounds(*map(float, bounds)),
        block_size=size,
        window_rows=rows if live is None else min(rows, MAX_WINDOW_ROWS["curve"]),
        resolution=DEFAULT_RESOLUTION if resolution is None else resolution,
        **choices,
    )
    series = Series(readings, moments, settings)
    if np.ptp(readings) and settings.bounds.count_outside(readings) == len(readings):
        actual = f"{readings.min():g} to {readings.max():g}"
        raise InputError(
            f"no reading is within the bounds: they run from {actual}", "widen the bounds or leave them out"
        )
    unset = bounds is None and resolution is None and live is None
    if unset and series.unresolved_share > _UNRESOLVED_PER_READING_OF_A_ROW * size:
        finer = msgspec.structs.replace(settings, resolution=_FINE_RESOLUTION)
        return Series(readings, moments, finer, has_own_resolution=True)
    return series


def fitted(series: Series, keys_by: Library) -> tuple[Series, list[str]]:
    """With the finest resolution that these keys allow, unless the user chose one. Notes say if that is coarser."""
    settings = series.settings
    while series.has_own_resolution and settings.resolution < DEFAULT_RESOLUTION:
        try:
            make_plan(settings, keys_by)
            break
        except NeedsOpenFheError:
            settings = msgspec.structs.replace(settings, resolution=2 ** (math.log2(settings.resolution) + 0.5))
    if settings is series.settings:
        return series, []
    taken, wanted = (f"2^{math.log2(each.resolution):g}" for each in (settings, series.settings))
    note = f"frequency: the resolution is {taken} of the bounds, since {wanted} needs OpenFHE on x86-64 Linux"
    return replace(series, settings=settings), [note]


def _replayed(chosen: Mapping[str, Any], times: Floats | None, readings: int) -> tuple[LiveSettings, int]:
    """With the block size that `enrol` would take, or without checks a short one."""
    pace = float(np.median(np.diff(times[:_PACE_READINGS]))) if times is not None else 0.0
    live = LiveSettings(**{"check_every": 1.0, **({"reading_every": pace} if 1e-6 < pace < 1e6 else {}), **chosen})
    short = max(_REPLAY_BLOCK, math.ceil(readings / MAX_WINDOW_ROWS["curve"]))
    return live, live.usual_block_size if "check_every" in chosen else min(short, MAX_LIVE_ROW_READINGS)


def _bounded(given: ArrayLike, what: str) -> Floats:
    numbers = np.asarray(given, dtype=np.float64)
    if (bad := np.flatnonzero(~(np.abs(numbers) < _MAX_READING))).size:
        raise InputError(f"entry {bad[0]} of the {what} is {numbers[bad[0]]}", "leave out missing values")
    return numbers


def _own_range(readings: Floats, live: LiveSettings | None) -> Bounds:
    """With room for a replay's limits."""
    limits = [limit for limit in ((live.above, live.below) if live else ()) if limit is not None]
    low, high = min([float(readings.min()), *limits]), max([float(readings.max()), *limits])
    margin = (high - low) / 100 * bool(limits) if high > low else max(1.0, abs(low))
    return Bounds(low - margin, high + margin)
