"""`hushpoint.detect`: find the changes in a finished series."""

import time
from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from hushpoint.analysis.arguments import given_readings, plain_number
from hushpoint.analysis.interpret import interpret
from hushpoint.analysis.local_run import run_encrypted
from hushpoint.analysis.replay import replay
from hushpoint.analysis.report import Report
from hushpoint.analysis.series import Series, fitted, make_series
from hushpoint.errors import InputError
from hushpoint.readings.counters import CounterOptions
from hushpoint.runtime.progress import ProgressBar
from hushpoint.stats.outcome import Outcome, Shape
from hushpoint.stats.reference import plain_curve, plain_peak
from hushpoint.stats.shape import SHAPE
from hushpoint.stats.summaries import STATISTICS, Measure, summarise
from hushpoint.workers.environment import best_library

_WANDER = 0.5  # for independent block means, that ratio is 2


def detect(
    values: ArrayLike,
    statistics: Sequence[str] | str = STATISTICS,
    result: str = "curve",
    plain: bool = False,
    alpha: float = 0.01,
    *,
    uplink: str = "ckks",
    block_size: int | None = None,
    bounds: Sequence[float] | None = None,
    resolution: float | None = None,
    min_shift: float | None = None,
    period: float | str | timedelta | None = None,
    times: ArrayLike | None = None,
    progress: bool = False,
    live: bool = False,
    sensitivity: str | None = None,
    above: float | None = None,
    below: float | None = None,
    skip_nan: bool = False,
    counter: bool = False,
    counter_per: float | str | None = None,
    counter_wrap: float | None = None,
) -> Report:
    """Make keys, encrypt `values`, detect changes under encryption, and decrypt the answer.

    With `plain`, do the same in the clear. With `live`, replay them as a live stream would have seen them. `times` are
    datetimes or Unix times; a pandas Series brings its own. Raises `InputError` for bad input or settings. See
    docs/python.md.
    """
    chosen = {"sensitivity": sensitivity, "above": above, "below": below}
    chosen = {key: plain_number(value) for key, value in chosen.items() if value is not None}
    if chosen and not live:
        raise InputError(f"`{next(iter(chosen))}` is for a live stream", "add live=True")
    rates = CounterOptions(counter=counter, counter_per=counter_per, counter_wrap=counter_wrap)
    given = given_readings(values, times, rates, skip_nan=skip_nan)
    series = make_series(
        given.readings.values,
        given.readings.times,
        statistics=(statistics,) if isinstance(statistics, str) else tuple(map(plain_number, statistics)),
        result=result,
        uplink=uplink,
        alpha=plain_number(alpha),
        block_size=plain_number(block_size),
        bounds=bounds,
        resolution=plain_number(resolution),
        min_shift=plain_number(min_shift),
        period=given.period(period),
        live=chosen if live else None,
    )
    return given.placed(detect_in(series, plain=plain, progress=ProgressBar(progress)))


def detect_in(series: Series, *, plain: bool, progress: ProgressBar) -> Report:
    if series.settings.live:
        return replay(series, plain=plain, progress=progress)
    notes: list[str] = []
    if plain:
        started = time.perf_counter()
        outcomes = _run_plain(series)
        cost = {"evaluate_seconds": round(time.perf_counter() - started, 3), "ring_dimension": None}
    else:
        series, notes = fitted(series, best_library())
        outcomes, cost = run_encrypted(series, progress)
    report = interpret(series.settings, series.rows, outcomes, unresolved=series.unresolved and not plain)
    report.cost = cost
    report.notes += notes + series.notes(encrypted=not plain)
    if not series.settings.period and _is_quiet_but_wanders(report):
        report.notes.append("the level wanders, which can hide a step; if it has a cycle, give its period, such as 1d")
    return report


def _is_quiet_but_wanders(report: Report) -> bool:
    means = np.array(report.summaries.get("mean", []))
    if not len(means) or report.results["mean"].status != "no-change":
        return False
    return bool(np.mean(np.diff(means) ** 2) < _WANDER * np.var(means))


def _run_plain(series: Series) -> dict[Measure, Outcome]:
    settings, scaled = series.settings, series.scaled
    outcomes: dict[Measure, Outcome] = {}
    for name in settings.statistics:
        curve = plain_curve(scaled, settings.block_size, name)
        outcomes[name] = curve if settings.result == "curve" else plain_peak(curve, settings.summary_shifts[name])
    if settings.sees_shape:
        outcomes[SHAPE] = Shape(summarise(scaled, settings.block_size, SHAPE))
    return outcomes
