"""From a window's outcomes to its report. The owner does this after decryption, and `--plain` does the very same."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hushpoint.analysis.report import Change, Finding, Report, Status
from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import MIN_BLOCKS, BlockChange, Blocks
from hushpoint.detectors.windowed.search import find_changes
from hushpoint.stats.cusum import peak
from hushpoint.stats.outcome import Curve, Outcome, Outcomes, Peak, Shape
from hushpoint.stats.shape import FEATURES, SHAPE, shape_features
from hushpoint.streams.rows import RowSpan, summarised
from hushpoint.streams.settings import StreamSettings
from hushpoint.text import iso_time

_SAME_EVENT_BLOCKS = 2
_MOSTLY_TIES = 0.85  # noise turns at 2/3
_COARSE_STEPS = 4  # a deviation of fewer steps of the resolution leaves many neighbours unresolved

TOO_WIDE = "the bounds are too wide for the resolution, so small steps count as ties"
_OF_SHAPE = "it is the shape that changed, which this estimate need not show"
_ON_A_BOUND = "every reading is on a bound or beyond it"


@dataclass(frozen=True)
class WindowRows:
    settings: StreamSettings
    rows: Sequence[RowSpan]  # those with a summary

    def index(self, block: int) -> int:
        return self.rows[min(block, len(self.rows) - 1)].number * self.settings.block_size

    def time(self, block: int) -> str | None:
        seconds = self.rows[min(block, len(self.rows) - 1)].first_time
        return None if seconds is None else iso_time(seconds)

    def finding(self, block: int | None, status: Status, reason: str | None = None) -> Finding:
        if block is None:
            return Finding(estimate=None, status=status, reason=reason)
        return Finding(estimate=self.index(block), status=status, time=self.time(block), reason=reason)


def interpret(
    settings: StreamSettings,
    rows: Sequence[RowSpan],
    outcomes: Outcomes,
    *,
    history: Blocks | None = None,
    unresolved: bool | None = None,
) -> Report:
    """`unresolved` says whether the turning rate missed many steps, where the caller has the readings and knows."""
    window = WindowRows(settings, summarised(rows))
    report = Report(
        readings=sum(row.count for row in rows),
        block_size=settings.block_size,
        results={},
        changes=[],
        block_starts=[window.index(block) for block in range(len(window.rows))],
    )
    if settings.result == "curve":
        _from_curves(report, window, outcomes, history)
    else:
        _from_peaks(report, window, {name: peak for name, peak in outcomes.items() if isinstance(peak, Peak)})
    doubts = {"frequency": TOO_WIDE} if unresolved else {}
    if unresolved is None:
        doubts = _doubts(settings, outcomes)
        report.notes += [f"{name}: {doubt}" for name, doubt in doubts.items()]
    for name, doubt in doubts.items():
        if report.results[name].status == "no-change":
            report.results[name] = window.finding(None, "inconclusive", doubt)
    return report


def unanswered(settings: StreamSettings, rows: Sequence[RowSpan], reason: str) -> Report:
    """The report of a window that has no result. It is never "no change"."""
    results = {str(name): Finding(estimate=None, status="inconclusive", reason=reason) for name in settings.statistics}
    return Report(readings=sum(row.count for row in rows), block_size=settings.block_size, results=results, changes=[])


def positions(rows: Sequence[RowSpan], block_size: int) -> Floats:
    """The middle of each row: in seconds, or in readings where there are no times."""
    times = np.array([(row.first_time, row.last_time) for row in rows], dtype=np.float64)
    if np.isnan(times).any():
        return np.array([row.number * block_size + row.count / 2 for row in rows])
    middles: Floats = times.mean(axis=1)
    return middles


def blocks_of(settings: StreamSettings, rows: Sequence[RowSpan], outcomes: Outcomes) -> Blocks:
    """In the sensor's units."""
    bounds, curves, shape = settings.bounds, _curves(outcomes), outcomes.get(SHAPE)
    units = {"mean": bounds.span, "variance": bounds.span**2, "frequency": 1.0}
    return Blocks(
        {name: curve.summaries * units[name] + bounds.low * (name == "mean") for name, curve in curves.items()},
        np.array([row.count for row in rows]),
        positions(rows, settings.block_size),
        {name: curve.precision * units[name] for name, curve in curves.items()},
        shape.moments if isinstance(shape, Shape) else None,
    )


def _curves(outcomes: Outcomes) -> dict[str, Curve]:
    return {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Curve)}


def changes_in(window: WindowRows, blocks: Blocks, history: Blocks | None) -> list[Change]:
    settings = window.settings
    found = find_changes(
        blocks, alpha=settings.alpha, min_shift=settings.min_shift, period=settings.period, history=history
    )
    return [_change(window, change) for change in found]


def _from_curves(report: Report, window: WindowRows, outcomes: Outcomes, history: Blocks | None) -> None:
    blocks = blocks_of(window.settings, window.rows, outcomes)
    report.summaries = {name: values.tolist() for name, values in blocks.summaries.items()}
    report.changes = changes_in(window, blocks, history)
    if blocks.moments is not None:
        features = dict(zip(FEATURES, shape_features(blocks.moments).T.tolist(), strict=True))
        report.shapes = {each.shape.feature: features[each.shape.feature] for each in report.changes if each.shape}
    for name, curve in _curves(outcomes).items():
        block = peak(curve.summaries, curve.precision)
        if causes := {change.cause for change in report.changes if name in change.moved}:
            report.results[name] = window.finding(block, "change", _OF_SHAPE if causes == {SHAPE} else None)
        elif block is None or len(blocks) >= MIN_BLOCKS:
            report.results[name] = window.finding(block, "no-change")
        else:
            reason = f"a test of significance needs {MIN_BLOCKS} blocks and there are {len(blocks)}"
            report.results[name] = window.finding(block, "inconclusive", reason)


def _change(window: WindowRows, found: BlockChange) -> Change:
    return Change(
        index=window.index(found.block),
        statistic=found.statistic,
        before=found.before,
        after=found.after,
        moved=found.moved,
        earliest_index=window.index(found.earliest),
        latest_index=window.index(found.latest),
        time=window.time(found.block),
        earliest_time=window.time(found.earliest),
        latest_time=window.time(found.latest),
        p_value=found.p_value,
        cause=SHAPE if found.is_of_shape else None,
        shape=found.shape,
    )


def _from_peaks(report: Report, window: WindowRows, peaks: Mapping[str, Peak]) -> None:
    events: dict[int, list[str]] = {}
    for name, found in peaks.items():
        if found.quiet:
            report.results[name] = window.finding(found.block, "no-change")
        elif found.block is None:
            report.results[name] = window.finding(None, "inconclusive", "the CUSUM's heights are too close to compare")
        else:
            report.results[name] = window.finding(found.block, "change")
            near = (block for block in events if abs(block - found.block) <= _SAME_EVENT_BLOCKS)
            events.setdefault(next(near, found.block), []).append(name)
    report.changes = [
        Change(
            index=window.index(block),
            statistic=moved[0],
            before=None,
            after=None,
            moved=tuple(moved),
            earliest_index=window.index(block),
            latest_index=window.index(block),
            time=window.time(block),
        )
        for block, moved in sorted(events.items())
    ]


def _doubts(settings: StreamSettings, outcomes: Outcomes) -> dict[str, str]:
    """Why a statistic may have been blind, as far as the outcomes alone can tell."""
    mean = outcomes.get("mean")
    if isinstance(mean, Curve) and np.all(np.minimum(mean.summaries, 1 - mean.summaries) <= mean.precision):
        return dict.fromkeys(settings.statistics, _ON_A_BOUND)
    if "frequency" in outcomes and _looks_unresolved(settings, outcomes["frequency"], outcomes.get("variance")):
        return {"frequency": f"the readings hardly move, or {TOO_WIDE}"}
    return {}


def _looks_unresolved(settings: StreamSettings, rates: Outcome, variances: Outcome | None) -> bool:
    rate = float(np.median(rates.summaries)) if isinstance(rates, Curve) else getattr(rates, "average", None)
    mostly_ties = rate is not None and rate > _MOSTLY_TIES
    if not isinstance(variances, Curve):
        return mostly_ties
    steps = math.sqrt(np.median(variances.summaries)) / settings.resolution
    # Unresolved steps spread a block most if they all go one way. Beyond that, a high rate is real turning.
    return steps < _COARSE_STEPS or (mostly_ties and steps < settings.block_size / math.sqrt(12))
