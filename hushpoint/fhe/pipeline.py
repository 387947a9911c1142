"""The curator's whole computation on slots, encrypted or clear: matrix to row totals, and row totals to a result."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.fhe.circuits import argmax
from hushpoint.fhe.circuits.cusum import cusum_pages, pack, span_of, spread_cusum
from hushpoint.fhe.circuits.summaries import SUMMARIES, BlockMatrix
from hushpoint.fhe.circuits.summaries.shape import shape_pages, shape_totals
from hushpoint.fhe.plan import Plan
from hushpoint.fhe.slots import Sheets, Slots
from hushpoint.stats.shape import SHAPE
from hushpoint.stats.summaries import Measure, Statistic

Lengths = Mapping[int, int]  # the number of readings in each row, by the row's number in the stream


def row_totals(plan: Plan, readings: Sheets, lengths: Lengths) -> dict[Measure, Slots]:
    """Everything that depends on one matrix alone, and so serves every window that overlaps it."""
    matrix = BlockMatrix(readings, plan.layout.counts(lengths), plan)

    def totals(name: Measure) -> Slots:
        if name == SHAPE:
            return shape_totals(matrix)
        summary = SUMMARIES[name]
        if plan.lanes == 1:
            return summary.totals(matrix)
        return summary.unfolded(matrix) if summary.unfolded else readings[0]

    return {name: totals(name).lowered(track.levels) for name, track in plan.all_tracks.items()}


def window_result(
    plan: Plan, statistic: Measure, totals: Iterable[Slots], lengths: Lengths, min_shift: float
) -> list[Slots]:
    """One statistic's part of a result. `totals` has one entry for each matrix with a row in `lengths`, in order."""
    if statistic == SHAPE:
        return shape_pages(plan, totals, plan.layout.counts_by_matrix(lengths))
    if plan.result == "index":
        return _index(plan, statistic, totals, lengths, min_shift)
    factors = _factors(plan, statistic, lengths, curve_gain(plan, statistic))
    # Beside a sign, a mean or a variance is amplified by a whole level, and a turning rate is rounded coarsely.
    pages = cusum_pages(totals, factors, plan.layout, bears_noise=bool(plan.step_sign))
    return pack(pages, plan.layout) if plan.packs_pages else pages


def _index(
    plan: Plan, statistic: Statistic, totals: Iterable[Slots], lengths: Lengths, min_shift: float
) -> list[Slots]:
    layout, count, chain = plan.layout, len(lengths), plan.tracks[statistic].peak_sign
    factors = _factors(plan, statistic, lengths, unit := argmax.GAIN * _height_unit(statistic, count))
    threshold = resolvable_shift(plan, statistic, min_shift) * count / 4 * _height_unit(statistic, count)
    if plan.lanes == 1 and span_of(factors) <= layout.rows // 2:
        curve = spread_cusum(totals, factors, layout, argmax.tile_of(count, layout))
        scores = argmax.argmax_in_one_tile(curve, count, threshold, chain, layout)
    else:
        totals = _merged(plan, statistic, totals, lengths) if plan.lanes > 1 else totals
        [curve] = cusum_pages(totals, factors, layout, bears_noise=True, lanes=plan.lanes)
        scores = argmax.argmax_by_offsets(curve, count, threshold, chain, layout)
    if statistic != "frequency":
        return [scores]
    # The average rate too, or a window in which no step was resolved would pass for a quiet one.
    return [scores, curve.lowered(0, layout.place({0: (np.arange(count) == count - 1) / unit}))]


def _merged(plan: Plan, statistic: Statistic, kept: Iterable[Slots], lengths: Lengths) -> Iterator[Slots]:
    counts = plan.layout.counts_by_matrix(lengths)
    matrices = (BlockMatrix([slots], of_matrix, plan) for slots, of_matrix in zip(kept, counts, strict=True))
    for _ in range(0, len(counts), plan.lanes):
        yield SUMMARIES[statistic].merged(list(itertools.islice(matrices, plan.lanes)))


def curve_gain(plan: Plan, statistic: Statistic) -> float:
    """A curve is amplified to fill its ciphertext, which keeps its small weights precise."""
    largest = SUMMARIES[statistic].bound * max(1.0, plan.window_rows / 4)
    room = plan.parameters.headroom(plan.tracks[statistic].final_levels)
    return 2.0 ** math.floor(math.log2(room / largest) - 0.1)


def resolvable_shift(plan: Plan, statistic: Statistic, min_shift: float) -> float:
    """The shift in a summary that `index` compares the peak with: as asked, within what its sign can tell from none."""
    bound = SUMMARIES[statistic].bound
    return min(bound, max(min_shift, 2 * bound * plan.tracks[statistic].peak_resolution))


def _height_unit(statistic: Statistic, count: int) -> float:
    """|D_k| is at most count / 4 times the bound, and the argmax wants it within 1/2."""
    return 2 / (count * SUMMARIES[statistic].bound)


def _factors(plan: Plan, statistic: Statistic, lengths: Lengths, unit: float) -> list[Floats]:
    """For each matrix, what turns its rows' totals into summaries of this unit."""
    summary, counts = SUMMARIES[statistic], np.array(plan.layout.counts_by_matrix(lengths), np.float64)
    factors = np.zeros_like(counts)
    factors[counts > 0] = 1 / (summary.divisor(counts[counts > 0]) * plan.gain**summary.degree)
    return list(factors * unit)
