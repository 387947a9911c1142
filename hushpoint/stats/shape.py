"""The shape of each block: moments of its readings and of their differences. None needs a comparison."""

from typing import Final

import numpy as np

from hushpoint.arrays import Floats

SHAPE: Final = "shape"  # its name beside the statistics, in a plan's work and in a result

# The readings less their mean, their first and second differences, and their differences over FAR readings.
FAR = 4
SHORTER_BY = (0, 1, 2, FAR)  # than the row
POWERS = (2, 3, 4)
MOMENTS = len(SHORTER_BY) * len(POWERS)
MIN_SHAPE_READINGS = 10  # of a block
MIN_SHAPE_BLOCKS = 12  # of a window

SIGNALS = ("", "step_", "curvature_", "slope_")
# Free of the readings' unit. A roughness is a signal's deviation over that of the one it is taken from.
FEATURES = (
    *(f"{signal}skewness" for signal in SIGNALS),
    *(f"{signal}kurtosis" for signal in SIGNALS),
    *(f"{signal}roughness" for signal in SIGNALS[1:]),
)

_FLAT = 2.0**-24  # a mean square, where the bounds are 0 and 1. Below it, decryption cannot tell a shape


def shape_moments(rows: Floats) -> Floats:
    """By row: the mean of each of the POWERS of the first signal, then of the second, and so on."""
    signals = rows - rows.mean(axis=1, keepdims=True), np.diff(rows), np.diff(rows, 2), rows[:, FAR:] - rows[:, :-FAR]
    columns = []
    for signal in signals:
        square = signal * signal
        columns += [power.sum(axis=1) / max(1, signal.shape[1]) for power in (square, square * signal, square * square)]
    return np.column_stack(columns)


def mean_squares(moments: Floats) -> Floats:
    """Of each signal, by row, and never quite zero."""
    squares: Floats = np.maximum(moments[:, :: len(POWERS)], 0) + _FLAT
    return squares


def shape_features(moments: Floats) -> Floats:
    """The FEATURES, by row. A flat row has those of normal noise, but for its roughness."""
    squares, cubes, fourths = mean_squares(moments), moments[:, 1 :: len(POWERS)], moments[:, 2 :: len(POWERS)]
    kurtosis = (np.maximum(fourths, 0) + 3 * _FLAT * (2 * squares - _FLAT)) / squares**2
    return np.hstack([cubes / squares**1.5, kurtosis, np.sqrt(squares[:, 1:] / squares[:, [0, 1, 1]])])
