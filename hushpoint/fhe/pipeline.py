"""The curator's whole computation on slots, encrypted or clear: matrix to row totals, and row totals to a result."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from hushpoint.arrays import Floats, Ints
from hushpoint.fhe.circuits import argmax
from hushpoint.fhe.circuits.cusum import cusum_pages, pack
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
    return {
        name: (shape_totals if name == SHAPE else SUMMARIES[name].totals)(matrix).lowered(track.levels)
        for name, track in plan.all_tracks.items()
    }


def window_result(
    plan: Plan, statistic: Measure, totals: Iterable[Slots], lengths: Lengths, min_shift: float
) -> list[Slots]:
    """One statistic's part of a result. `totals` has one entry for each matrix with a row in `lengths`, in order."""
    if statistic == SHAPE:
        return shape_pages(plan, totals, plan.layout.counts_by_matrix(lengths))
    layout, count = plan.layout, len(lengths)
    unit = curve_gain(plan, statistic) if plan.result == "curve" else argmax.GAIN * _height_unit(statistic, count)
    factors = [_factors(plan, statistic, counts) * unit for counts in layout.counts_by_matrix(lengths)]
    # Beside a sign, a mean or a variance is amplified by a whole level, and a turning rate is rounded coarsely.
    pages = cusum_pages(totals, factors, layout, bears_noise=plan.result == "curve" and bool(plan.step_sign))
    if plan.result == "curve":
        return pack(pages, layout) if plan.packs_pages else pages
    threshold = resolvable_shift(plan, statistic, min_shift) * count / 4 * _height_unit(statistic, count)
    scores = argmax.argmax(pages[0], count, threshold, plan.tracks[statistic].peak_sign, layout)
    if statistic != "frequency":
        return [scores]
    # The average rate too, or a window in which no step was resolved would pass for a quiet one.
    return [scores, pages[0].lowered(0, layout.place({0: (np.arange(count) == count - 1) / unit}))]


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


def _factors(plan: Plan, statistic: Statistic, lengths: Ints) -> Floats:
    summary, counts = SUMMARIES[statistic], lengths.astype(np.float64)
    factors = np.zeros_like(counts)
    factors[counts > 0] = 1 / (summary.divisor(counts[counts > 0]) * plan.gain**summary.degree)
    return factors
