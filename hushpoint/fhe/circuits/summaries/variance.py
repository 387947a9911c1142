"""A row's sample variance, as (L sum(x^2) - sum(x)^2) / (L (L - 1)). Depth: two levels.

In this form the zeros of the padding add nothing, and both sums run on short ciphertexts.
"""

from collections.abc import Sequence

import numpy as np

from hushpoint.fhe.circuits.interleave import interleaved_sums
from hushpoint.fhe.circuits.summaries.matrix import BlockMatrix, Summary, merged_sums
from hushpoint.fhe.slots import Slots


def _totals(matrix: BlockMatrix) -> Slots:
    lengths = np.tile(matrix.counts * matrix.plan.gain, matrix.plan.columns)
    levels = matrix.plan.tracks["variance"].levels + 1
    sheets = zip(matrix.sheets, matrix.amplified, strict=True)
    terms = (sheet.lowered(levels, lengths) * x.lowered(levels) for sheet, x in sheets)
    sums = matrix.sums.lowered(levels).rescaled()
    return matrix.sum_rows(terms) - (sums * sums).rescaled()


def _merged(matrices: Sequence[BlockMatrix]) -> Slots:
    plan = matrices[0].plan
    sums = merged_sums(matrices)
    squares = [(x * x).rescaled() for matrix in matrices for x in matrix.sheets]
    lengths = [np.tile(matrix.counts * plan.gain**2, plan.columns) for matrix in matrices]
    return interleaved_sums(squares, lengths, plan.layout, sums.levels - 1) - (sums * sums).rescaled()


# The bound is reached by rows of three or four readings; long rows stay near 1/4.
VARIANCE = Summary(
    _totals,
    levels=2,
    degree=2,
    divisor=lambda length: length * (length - 1),
    bound=1 / 3,
    merged=_merged,
    merged_levels=2,
)
