"""Simulated readings, for calibration, benchmarks and tests."""

from collections.abc import Callable, Iterable
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import Blocks
from hushpoint.stats.shape import MIN_SHAPE_READINGS, SHAPE
from hushpoint.stats.summaries import STATISTICS, block_counts, summarise

Signal = Callable[[np.random.Generator, int], Floats]


def autoregressive(rng: np.random.Generator, size: int, coefficient: float) -> Floats:
    """Stationary AR(1) readings with standard normal innovations."""
    values = rng.normal(size=size)
    values[0] /= np.sqrt(1 - coefficient**2)
    lag = 1
    while lag < size and abs(coefficient) ** lag > 1e-12:  # the recursion, unrolled by doubling
        values[lag:] += coefficient**lag * values[:-lag]
        lag *= 2
    return values


# Noise with no change in it, for which the false-alarm rate is calibrated.
STEADY: dict[str, Signal] = {
    "white": lambda rng, size: rng.normal(size=size),
    "AR(0.9)": lambda rng, size: autoregressive(rng, size, 0.9),
    "AR(0.99)": lambda rng, size: autoregressive(rng, size, 0.99),
    "t(4)": lambda rng, size: rng.standard_t(4, size=size),
    "rounded": lambda rng, size: np.round(rng.normal(scale=0.8, size=size)),  # about five levels
}

# By phase in [0, 1): the level, and the standard deviation and correlation of the noise around it.
CYCLES: dict[str, Callable[[Floats], tuple[ArrayLike, ArrayLike, ArrayLike]]] = {
    "sinusoid": lambda phase: (3 * np.sin(2 * np.pi * phase), 1, 0),
    "daylight": lambda phase: (5 * np.maximum(np.sin(2 * np.pi * phase), 0), 1, 0),
    "on and off": lambda phase: (4.0 * (phase < 0.4), 1, 0),
    "noise": lambda phase: (0, 1.5 + np.sin(2 * np.pi * phase), 0),
    "rhythm": lambda phase: (0, 1, 0.25 + 0.25 * np.sin(2 * np.pi * phase)),
}


def cyclic(rng: np.random.Generator, size: int, shape: str, period: float) -> Floats:
    """Readings that follow one of CYCLES, from a random phase."""
    level, deviation, correlation = map(np.asarray, CYCLES[shape]((np.arange(size) / period + rng.random()) % 1))
    noise = rng.normal(size=size + 1)
    angle = np.arcsin(2 * correlation) / 2
    readings: Floats = level + deviation * (np.cos(angle) * noise[1:] + np.sin(angle) * noise[:-1])
    return readings


def stepped(rng: np.random.Generator, size: int, at: int, statistic: str, after: float) -> Floats:
    """Readings whose mean steps from 0, whose variance steps from 1, or whose AR(1) coefficient steps from 0.3."""
    if statistic == "frequency":
        return np.append(autoregressive(rng, at, 0.3), autoregressive(rng, size - at, after))
    values = rng.normal(size=size)
    values[at:] = values[at:] + after if statistic == "mean" else values[at:] * np.sqrt(after)
    return values


def blocks_of(
    values: Floats, statistics: Iterable[str] = STATISTICS, block_size: int | None = None, start: int = 0
) -> Blocks:
    """The blocks of a window whose first reading is number `start`, with positions in readings."""
    block_size = block_size or isqrt(len(values))
    counts = block_counts(len(values), block_size)
    summaries = {name: summarise(values, block_size, name) for name in statistics}
    has_shape = len(summaries) == len(STATISTICS) and block_size >= MIN_SHAPE_READINGS
    moments = summarise(values / (np.ptp(values) or 1), block_size, SHAPE) if has_shape else None
    return Blocks(summaries, counts, start + np.cumsum(counts) - counts / 2, moments=moments)
