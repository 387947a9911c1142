"""The moments of each row's shape, all in one ciphertext. Their reference is `hushpoint.stats.shape`.

Depth: a scaling, a mask, a square, a second product and the lanes' masks; and in a window, one more mask.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from hushpoint.arrays import Floats, Ints
from hushpoint.fhe.circuits.interleave import interleaved_sums, lanes_of
from hushpoint.fhe.circuits.summaries.matrix import BlockMatrix
from hushpoint.fhe.layout import next_power_of_two
from hushpoint.fhe.plan import Plan
from hushpoint.fhe.slots import Slots
from hushpoint.stats.shape import FAR, MOMENTS, POWERS, SHORTER_BY

LANES = next_power_of_two(MOMENTS)

# A fourth power of a small signal would drown in the noise of a rescale, so signals are amplified. Lower powers are
# amplified further, to equal the fourth at a deviation of 2^-5, since a mask's error mixes the lanes.
_SIGNAL_GAINS = np.array([2.0**9, 2.0**10, 2.0**10, 2.0**10])
_POWER_GAINS = np.array([2.0**10, 2.0**5, 1.0])
_LANE_GAIN = 2.0**16  # makes that error smaller
_KEPT_GAIN = 2.0**4  # buries the noise of a rotation
_LARGEST = 2.0**41  # of the amplified moments' average over the lanes

GAINS = (_SIGNAL_GAINS[:, None] ** np.array(POWERS) * _POWER_GAINS).ravel()


def shape_totals(matrix: BlockMatrix) -> Slots:
    """Each row's sum of moment k, in every column of lane k."""
    plan, layout, counts = matrix.plan, matrix.plan.layout, matrix.counts
    assert plan.shape
    levels = plan.shape.levels
    # Without the plan's gain, since a small mask is encoded less precisely.
    x, sums = (each.lowered(levels + 4, _KEPT_GAIN / plan.gain).rescaled() for each in (*matrix.amplified, matrix.sums))
    step = x.rotated(layout.rows) - x
    masks = [layout.between(0, counts - by) * at / _KEPT_GAIN for by, at in zip(SHORTER_BY, _SIGNAL_GAINS, strict=True)]
    # Centred here, since sums of raw powers cancel.
    means = sums * (masks[0] / np.tile(np.maximum(counts, 1), layout.columns))
    others = step, step.rotated(layout.rows) - step, x.rotated(FAR * layout.rows) - x
    terms = []
    for signal in (x * masks[0] - means, *(each * mask for each, mask in zip(others, masks[1:], strict=True))):
        square = (signal * signal).rescaled()
        cube = square * signal.lowered(levels + 2, float(_POWER_GAINS[1]))
        terms += [square.lowered(levels + 1, float(_POWER_GAINS[0])), cube, square * square]
    return interleaved_sums([term.rescaled() for term in terms], [_LANE_GAIN] * MOMENTS, layout, levels)


def shape_pages(plan: Plan, totals: Iterable[Slots], present: Sequence[Ints]) -> list[Slots]:
    """Each matrix gets LANES columns of a page, for its rows that are in the window."""
    layout, pages = plan.layout, list[Slots]()
    groups = np.repeat(np.arange(layout.columns) // LANES, layout.rows)
    is_moment, gain = lanes_of(layout, LANES) < MOMENTS, page_gain(plan)
    for number, (total, counts) in enumerate(zip(totals, present, strict=True)):
        group = number % matrices_in_a_page(plan)
        is_kept = (groups == group) & is_moment & np.tile(counts > 0, layout.columns)
        part = total * (is_kept * gain)
        pages.append(pages.pop() + part if group else part)
    return pages


def read_moments(plan: Plan, vectors: Sequence[Floats], present: Sequence[Ints]) -> Floats:
    """By row, from the decrypted output of `shape_pages`."""
    groups = np.concatenate(vectors).reshape(-1, LANES, plan.layout.rows)
    sums = np.vstack([group[:MOMENTS, counts > 0].T for group, counts in zip(groups, present, strict=False)])
    lengths = np.concatenate([counts[counts > 0] for counts in present])[:, None] - np.repeat(SHORTER_BY, len(POWERS))
    moments: Floats = sums / (GAINS * _LANE_GAIN * page_gain(plan) * np.maximum(lengths, 1))
    return moments


def matrices_in_a_page(plan: Plan) -> int:
    return plan.columns // LANES


def page_gain(plan: Plan) -> float:
    """As much as the result has room for, which keeps a loud matrix from blurring a quiet one."""
    assert plan.shape
    room = plan.parameters.headroom(plan.shape.final_levels) / 2
    return min(2.0**16, room / (_LARGEST * _LANE_GAIN * plan.columns))


def mixing(plan: Plan) -> tuple[float, float]:
    """The share of a row's largest amplified moment that its others get, and of a window's that other rows get."""
    error = plan.parameters.encoding_noise
    return error / _LANE_GAIN, error / page_gain(plan)
