"""`hushpoint.detect`: find the changes in a finished series."""

import time
from collections.abc import Sequence

from numpy.typing import ArrayLike

from hushpoint.analysis.interpret import interpret
from hushpoint.analysis.local_run import run_encrypted
from hushpoint.analysis.replay import replay
from hushpoint.analysis.report import Report
from hushpoint.analysis.series import Series, fitted, make_series
from hushpoint.errors import InputError
from hushpoint.runtime.progress import ProgressBar
from hushpoint.stats.outcome import Outcome
from hushpoint.stats.reference import plain_curve, plain_peak
from hushpoint.stats.summaries import STATISTICS, Statistic
from hushpoint.text import parse_duration
from hushpoint.workers.environment import best_library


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
    period: float | str | None = None,
    times: ArrayLike | None = None,
    progress: bool = False,
    live: bool = False,
    sensitivity: str | None = None,
    above: float | None = None,
    below: float | None = None,
) -> Report:
    """Make keys, encrypt `values`, detect changes under encryption, and decrypt the answer.

    With `plain`, do the same in the clear. `times` are Unix seconds, one for each value. `period` is in seconds, or in
    readings where there are no times. Raises `InputError` for bad input or settings. With `live`, replay them as a live
    stream would have seen them. See docs/python.md.
    """
    chosen = {"sensitivity": sensitivity, "above": above, "below": below}
    chosen = {key: value for key, value in chosen.items() if value is not None}
    if chosen and not live:
        raise InputError(f"`{next(iter(chosen))}` is for a live stream", "add live=True")
    series = make_series(
        values,
        times,
        statistics=(statistics,) if isinstance(statistics, str) else tuple(statistics),
        result=result,
        uplink=uplink,
        alpha=alpha,
        block_size=block_size,
        bounds=bounds,
        resolution=resolution,
        min_shift=min_shift,
        period=None if period is None else parse_duration(period),
        live=chosen if live else None,
    )
    return detect_in(series, plain=plain, progress=ProgressBar(progress))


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
    return report


def _run_plain(series: Series) -> dict[Statistic, Outcome]:
    settings = series.settings
    curves = {name: plain_curve(series.scaled, settings.block_size, name) for name in settings.statistics}
    if settings.result == "curve":
        return dict(curves)
    return {name: plain_peak(curve, settings.summary_shifts[name]) for name, curve in curves.items()}
