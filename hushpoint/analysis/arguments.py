"""What people pass to `hushpoint.detect`, as plain arrays. pandas' types are known by their attributes alone."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from hushpoint.analysis.report import Report
from hushpoint.arrays import Floats, Ints
from hushpoint.errors import InputError
from hushpoint.readings.counters import CounterOptions, Rates
from hushpoint.readings.series import NEWEST_FIRST, Readings, runs_backwards
from hushpoint.readings.times import epoch_seconds, parse_time
from hushpoint.text import counted, parse_duration

_MAX_UNIX_SECONDS = 1e11


@dataclass(frozen=True)
class Given:
    readings: Readings
    positions: Ints  # of each reading among the caller's values, and one past the last
    notes: list[str]
    has_own_times: bool  # from an index, and not from `times`

    def period(self, period: Any) -> float | None:
        """On the axis of the times if there are any, and else in readings."""
        if period is None:
            return None
        if isinstance(period, timedelta | np.timedelta64):
            period = f"{np.timedelta64(period) / np.timedelta64(1, 's')}s"
        span, times = parse_duration(period), self.readings.times
        if str(period).strip()[-1].isalpha():
            if times is None:
                raise InputError(f"the period {period!r} needs times", "pass `times`, or a number of readings")
            return span
        if times is not None and self.has_own_times and len(times) > 1:
            return span * float(np.median(np.diff(times) / np.diff(self.positions[:-1])))
        return span

    def placed(self, report: Report) -> Report:
        """With indexes that count the caller's values, those that were left out too."""
        report.notes += self.notes
        report.skipped = self.readings.skipped
        if self.positions[-1] == len(self.readings):
            return report

        def at(index: int) -> int:
            return int(self.positions[min(index, len(self.readings))])

        for name, found in report.results.items():
            estimate = None if found.estimate is None else at(found.estimate)
            report.results[name] = msgspec.structs.replace(found, estimate=estimate)
        report.changes = [
            msgspec.structs.replace(
                each,
                index=at(each.index),
                earliest_index=at(each.earliest_index),
                latest_index=at(each.latest_index),
                noticed_index=each.noticed_index and at(each.noticed_index - 1) + 1,
            )
            for each in report.changes
        ]
        report.block_starts = list(map(at, report.block_starts))
        return report


def given_readings(values: ArrayLike, times: ArrayLike | None, counter: CounterOptions, *, skip_nan: bool) -> Given:
    index = _time_index(values) if times is None else None
    numbers, is_left_out = _numbers(values, "readings")
    times = times if index is None else index
    seconds, is_untimed = (None, False) if times is None else _seconds(times)
    if seconds is not None and len(seconds) != len(numbers):
        raise InputError(f"there are {len(numbers)} readings and {len(seconds)} times")
    is_left_out = is_left_out | is_untimed
    for what, each in (("readings", numbers), ("times", seconds)):
        if each is not None and (bad := np.flatnonzero(~np.isfinite(each) & ~is_left_out)).size:
            if not skip_nan:
                raise InputError(f"entry {bad[0]} of the {what} is {each[bad[0]]}", "skip_nan=True leaves such out")
            is_left_out[bad] = True
    kept = np.flatnonzero(~is_left_out)
    readings = Readings(numbers[kept], None if seconds is None else seconds[kept], len(numbers) - len(kept))
    notes = [f"{counted(readings.skipped, 'missing value')} left out"] if readings.skipped else []
    if runs_backwards(readings.times):
        readings, kept = readings.reversed(), len(numbers) - 1 - kept[::-1]
        notes.append(f"the series {NEWEST_FIRST}, and indexes count from the oldest")
    if counter.counter:
        readings, kept = Rates(counter).of(readings), kept[1:]
    return Given(readings, np.append(kept, kept[-1] + 1 if len(kept) else 0), notes, index is not None)


def plain_number(value: Any) -> Any:
    """NumPy's scalars as Python's own."""
    return value.item() if isinstance(value, np.generic) else value


def _time_index(values: Any) -> Any:
    index = getattr(values, "index", None)
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index  # type: ignore[union-attr]
    return index if getattr(index, "inferred_type", "") in ("datetime64", "datetime", "date") else None


def _column(given: Any, what: str) -> tuple[Any, Any]:
    """As an array, with its mask."""
    try:
        array = np.asanyarray(getattr(given, "values", given) if hasattr(given, "dtype") else given)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {what} are not a sequence of numbers ({error})") from None
    if array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1)
    if array.ndim != 1:
        raise InputError(f"the {what} must be one sequence of numbers, not an array of shape {array.shape}")
    return np.asarray(array), np.broadcast_to(getattr(array, "mask", False), array.shape)


def _numbers(given: Any, what: str) -> tuple[Floats, Any]:
    array, mask = _column(given, what)
    if array.dtype.kind == "O":
        array = np.array([None if type(each).__name__ == "NAType" else each for each in array], dtype=object)
    try:
        if array.dtype.kind in "Mc":
            raise TypeError(f"they are of the type {array.dtype}")
        return np.asarray(array, dtype=np.float64), mask
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the {what} are not a sequence of numbers ({error})") from None


def _seconds(given: Any) -> tuple[Floats, Any]:
    array, mask = _column(given, "times")
    if array.dtype.kind == "M":
        array = array.astype("datetime64[us]") - np.datetime64(0, "us")
    if array.dtype.kind == "m":
        return array.astype("timedelta64[us]") / np.timedelta64(1, "s"), mask
    if array.dtype.kind in "OU":
        return np.array([_seconds_of(each) for each in array.tolist()]), mask
    numbers = _numbers(array, "times")[0]
    known = numbers[np.isfinite(numbers) & ~mask]
    if len(known) and (middle := float(np.median(known))) >= _MAX_UNIX_SECONDS:
        if not (seconds := epoch_seconds(middle)):
            raise InputError(f"times such as {middle:g} are no Unix times", "pass seconds, or datetimes")
        return numbers / round(middle / seconds), mask
    return numbers, mask


def _seconds_of(moment: Any) -> float:
    """A time without a zone is UTC, as in a file."""
    moment = moment.to_timestamp() if hasattr(moment, "to_timestamp") else moment
    if moment is None or type(moment).__name__ in ("NaTType", "NAType"):
        return np.nan
    if isinstance(moment, date):
        moment = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
        return float((moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp())
    try:
        return float(moment)
    except (TypeError, ValueError):
        if isinstance(moment, str) and (seconds := parse_time(moment)) is not None:
            return seconds
    raise InputError(f"{moment!r} among the times is no time", "pass Unix seconds, datetimes or ISO 8601")
