"""Many sums for the price of one fold. Depth: one level, for masks."""

import functools
import operator
from collections.abc import Sequence

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.fhe.layout import Layout, next_power_of_two
from hushpoint.fhe.slots import Plain, Slots


def lanes_of(layout: Layout, lanes: int) -> Floats:
    """Each slot's lane: its column, modulo their number."""
    return np.repeat(np.arange(layout.columns) % lanes, layout.rows).astype(np.float64)


def interleaved_sums(terms: Sequence[Slots], weights: Sequence[Plain], layout: Layout, levels: int) -> Slots:
    """Each row's weighted sum of term k, in every column of lane k. There is a power of two of lanes."""
    count = next_power_of_two(len(terms))
    lanes = lanes_of(layout, count)

    def off_by(columns: int) -> Slots:
        masks = (weight * (lanes == (at + columns) % count) for at, weight in enumerate(weights))
        parts = (
            term * mask if term.levels == levels + 1 else term.lowered(levels, mask)
            for term, mask in zip(terms, masks, strict=True)
        )
        total = functools.reduce(operator.add, parts)
        return total.rescaled() if levels else total  # the last level has no room to amplify, so noise counts there

    merged = functools.reduce(lambda far, near: near + far.rotated(layout.rows), map(off_by, reversed(range(count))))
    return merged.folded(count * layout.rows, layout.columns // count)
