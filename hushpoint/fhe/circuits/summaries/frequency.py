"""A row's turning rate: the mean over its triplets of 1 - ((s_i + s_i+1) / 2)^2, with s_i = sign(x_i - x_i+1).

Depth: the sign, and one level.
"""

from collections.abc import Sequence

from hushpoint.fhe.circuits.interleave import interleaved_sums
from hushpoint.fhe.circuits.sign import LEVELS_PER_STAGE, weighted_signs
from hushpoint.fhe.circuits.summaries.matrix import BlockMatrix, Summary
from hushpoint.fhe.slots import Slots


def _steps(matrix: BlockMatrix) -> Slots:
    plan, [readings] = matrix.plan, matrix.sheets
    x = readings.lowered(plan.tracks["frequency"].levels + 1 + LEVELS_PER_STAGE * len(plan.step_sign))
    return (x - x.rotated(plan.layout.rows)).rescaled()  # only now, since the sign magnifies noise on a tie


def _totals(matrix: BlockMatrix) -> Slots:
    layout = matrix.plan.layout
    first_steps, second_steps = layout.between(0, matrix.counts - 2), layout.between(1, matrix.counts - 1)
    first, second = weighted_signs(_steps(matrix), matrix.plan.step_sign, [first_steps / 2, second_steps / 2])
    straight = first + second.rotated(layout.rows)
    return matrix.sum_rows([-(straight * straight) + first_steps])


def _unfolded(matrix: BlockMatrix) -> Slots:
    """Merging masks the ends of the rows, so one sign serves both steps of a triplet."""
    [signs] = weighted_signs(_steps(matrix), matrix.plan.step_sign, [1 / 2])
    straight = signs.rescaled() + signs.rescaled().rotated(matrix.plan.layout.rows)
    return -(straight * straight) + 1.0


def _merged(matrices: Sequence[BlockMatrix]) -> Slots:
    layout, turns = matrices[0].plan.layout, [matrix.sheets[0] for matrix in matrices]
    triplets = [layout.between(0, matrix.counts - 2) for matrix in matrices]
    return interleaved_sums(turns, triplets, layout, turns[0].levels - 1)


# The sign's ripple can carry a rate a little outside [0, 1].
FREQUENCY = Summary(
    _totals,
    levels=1,
    degree=0,
    divisor=lambda length: length - 2,
    bound=1.05,
    merged=_merged,
    unfolded=_unfolded,
)
