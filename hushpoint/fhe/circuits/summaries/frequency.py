"""A row's turning rate: the mean over its triplets of 1 - ((s_i + s_i+1) / 2)^2, with s_i = sign(x_i - x_i+1).

Depth: the sign, and one level.
"""

from hushpoint.fhe.circuits.sign import LEVELS_PER_STAGE, weighted_signs
from hushpoint.fhe.circuits.summaries.matrix import BlockMatrix, Summary, merged_sums
from hushpoint.fhe.slots import Slots


def _turns(matrix: BlockMatrix) -> Slots:
    plan, layout = matrix.plan, matrix.plan.layout
    sign_levels = LEVELS_PER_STAGE * len(plan.step_sign)
    [readings] = matrix.sheets
    x = readings.lowered(plan.tracks["frequency"].levels + 1 + sign_levels)
    steps = (x - x.rotated(layout.rows)).rescaled()  # only now, since the sign magnifies noise on a tie
    first_steps, second_steps = layout.between(0, matrix.counts - 2), layout.between(1, matrix.counts - 1)
    first, second = weighted_signs(steps, plan.step_sign, [first_steps / 2, second_steps / 2])
    straight = first + second.rotated(layout.rows)
    return -(straight * straight) + first_steps


# The sign's ripple can carry a rate a little outside [0, 1].
FREQUENCY = Summary(
    lambda matrix: matrix.sum_rows([_turns(matrix)]),
    levels=1,
    degree=0,
    divisor=lambda length: length - 2,
    bound=1.05,
    merged=merged_sums,
    unfolded=_turns,
)
