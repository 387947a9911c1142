"""A row's mean. Depth: none."""

from hushpoint.fhe.circuits.summaries.matrix import Summary, merged_sums

MEAN = Summary(lambda matrix: matrix.sums, levels=0, degree=1, divisor=lambda size: size, bound=1.0, merged=merged_sums)
