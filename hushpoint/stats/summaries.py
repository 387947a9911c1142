"""One summary per block of readings: its mean, its variance or its turning rate."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np

from hushpoint.arrays import Floats, Ints
from hushpoint.stats.shape import SHAPE, shape_moments

Statistic = Literal["mean", "variance", "frequency"]
STATISTICS: tuple[Statistic, ...] = get_args(Statistic)
Measure = Literal["mean", "variance", "frequency", "shape"]  # what a window's result has a part for

MIN_ROW_READINGS = 3  # a turning rate needs one triplet
RATE_PRECISION = 0.004  # turning rates closer than this may differ by the encrypted sign's ripple alone


def block_counts(readings: int, block_size: int) -> Ints:
    """The length of each block. A last block that is too short to summarise is left out."""
    full, rest = divmod(readings, block_size)
    return np.array([block_size] * full + [rest] * (rest >= MIN_ROW_READINGS), dtype=np.int64)


def turning_rates(rows: Floats) -> Floats:
    """The share of each row's triplets that turn. One tie counts as 3/4 of a turn, and two as a whole one."""
    falls = np.sign(rows[:, :-1] - rows[:, 1:])
    rates: Floats = 1 - np.mean(((falls[:, :-1] + falls[:, 1:]) / 2) ** 2, axis=1)
    return rates


_OF_ROWS: dict[str, Callable[[Floats], Floats]] = {
    "mean": lambda rows: rows.mean(axis=1),
    "variance": lambda rows: rows.var(axis=1, ddof=1),
    "frequency": turning_rates,
    SHAPE: shape_moments,
}


def summarise(values: Floats, block_size: int, statistic: str) -> Floats:
    """The statistic, or the shape's moments, of each block that `block_counts` lists."""
    whole = len(values) - len(values) % block_size
    parts = [values[:whole].reshape(-1, block_size)]
    if len(values) - whole >= MIN_ROW_READINGS:
        parts.append(values[whole:].reshape(1, -1))
    return np.concatenate([_OF_ROWS[statistic](rows) for rows in parts])
