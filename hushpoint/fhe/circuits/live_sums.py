"""All of a check's sums in one ciphertext. Readings lie in [0, 1]. Depth: two levels, for a square and a mask.

Each term is masked to the columns in which it is valid, and the four are interleaved, so one fold sums them all.
"""

import numpy as np

from hushpoint.arrays import Floats, Ints
from hushpoint.fhe.circuits.interleave import interleaved_sums
from hushpoint.fhe.layout import Layout
from hushpoint.fhe.slots import Slots

LEVELS = 2
TERMS = 4  # x, x^2, and the squares of the first and the second differences

_SHORTER_BY = (0, 0, 1, 2)  # than the row
_GAINS = np.array([8.0, 8.0, 8.0, 2.0])  # each average then fills half the room of the last level


def live_sums(readings: Slots, counts: Ints, layout: Layout) -> Slots:
    """Column k then holds each row's average of term k, times its gain."""
    readings = readings.rescaled()
    first = readings.rotated(layout.rows) - readings
    second = first.rotated(layout.rows) - first
    terms = [readings, *((each * each).rescaled() for each in (readings, first, second))]
    lengths = [np.maximum(counts - shorter, 0) for shorter in _SHORTER_BY]
    weights = [
        layout.between(0, length) * np.tile(gain / np.maximum(length, 1), layout.columns)
        for length, gain in zip(lengths, _GAINS, strict=True)
    ]
    return interleaved_sums(terms, weights, layout, 0)


def read_sums(vector: Floats, counts: Ints, layout: Layout) -> Floats:
    """As `live_summaries` gives them, for each row that has a count."""
    sums, lengths = (vector[: TERMS * layout.rows].reshape(TERMS, -1).T / _GAINS)[counts > 0], counts[counts > 0]
    sums[:, 1] = (sums[:, 1] - sums[:, 0] ** 2) * lengths / (lengths - 1)
    return np.asarray(sums)
