"""Once there is evidence: what has moved, since when, and from what to what."""

import math

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.detectors.live.events import BlockStart, Cause, Deviation, LiveBlock
from hushpoint.detectors.live.normal import COLUMNS, LEVEL, RATE, READING, SETTLED, TIME, VARIANCE, Normal
from hushpoint.stats.summaries import Statistic

_BEFORE = 4  # blocks that say how things were
_MIXED = 4.0  # a variance that falls by this factor after a block shows that what stirred it is over


def is_mixed(normal: Normal) -> bool:
    """Whether only the next block can tell a step from a dip or from more noise."""
    variances = normal.recent[-1 - _BEFORE :, VARIANCE]
    return bool(variances[-1] > 2 * np.median(variances[:-1]))


def sudden(normal: Normal, block_size: int) -> Deviation:
    """Of the last two blocks, of which the first is mixed."""
    before, (first, second) = np.median(normal.recent[-2 - _BEFORE : -2], axis=0), normal.recent[-2:]
    shifts = first[LEVEL] - before[LEVEL], second[LEVEL] - before[LEVEL]
    # Noise alone moves a block's mean by its deviation, over the root of its length.
    least = 3 * math.sqrt(max(second[VARIANCE] / block_size, normal.known.moves[LEVEL, 0]))
    has_shifted = abs(shifts[1]) > max(abs(shifts[0]) / 2, least)
    is_calm = second[VARIANCE] < max(_MIXED * before[VARIANCE], first[VARIANCE] / _MIXED)
    if has_shifted and (is_calm or shifts[1] ** 2 > 2 * second[VARIANCE]):
        return _deviation(normal, "unusual", "mean", 2, before[LEVEL], second[LEVEL])
    block, shift = (first, shifts[0]) if abs(shifts[0]) >= abs(shifts[1]) else (second, shifts[1])
    is_one_sided = shift**2 > max(min(9 / block_size, 1 / 3) * block[VARIANCE], 9 * normal.known.moves[LEVEL, 0])
    has_passed = second[VARIANCE] < min(_MIXED / 2 * before[VARIANCE], first[VARIANCE] / _MIXED)
    if is_one_sided:
        return _deviation(normal, "dip" if shift < 0 else "burst", "mean", 2, before[LEVEL], block[LEVEL])
    if has_passed:
        return _deviation(normal, "dip" if shift < 0 else "burst", "variance", 2, before[VARIANCE], first[VARIANCE])
    if second[VARIANCE] < _MIXED * before[VARIANCE] and normal.usual["frequency"].beyond(second[RATE]):
        return _deviation(normal, "unusual", "frequency", 2, before[RATE], second[RATE])
    return _deviation(normal, "unusual", "variance", 2, before[VARIANCE], second[VARIANCE])


def unusual(normal: Normal, statistic: Statistic, width: int) -> Deviation:
    """It began where the recent blocks split best."""
    values = normal.recent[-(2 * width + _BEFORE) :, COLUMNS[statistic]]
    blocks = _blocks_since_split(values**0.25 if statistic == "variance" else values)
    return _deviation(normal, "unusual", statistic, blocks, values[:-blocks].mean(), values[-blocks:].mean())


def drift(normal: Normal) -> Deviation:
    levels, old = normal.recent[:, SETTLED], normal.old_levels
    now = float(levels[-12:].mean())
    inside = np.flatnonzero(levels <= old.high if now > old.mean else levels >= old.low)
    blocks = max(1, len(levels) - 1 - (inside[-1] if len(inside) else -1))
    return _deviation(normal, "drift", "mean", blocks, old.mean, now)._replace(usual=old.ends)


def stuck(normal: Normal, since: BlockStart) -> Deviation:
    usual = normal.usual["variance"]
    return _deviation(normal, "stuck", "variance", 1, usual.mean, 0.0)._replace(start=since)


def over_limit(normal: Normal, block: LiveBlock, cause: Cause, limit: float | None) -> Deviation:
    """Before the block has joined the others."""
    before = float(normal.recent[-1, LEVEL]) if normal.blocks else block.mean
    return Deviation(cause, "mean", block.place, before, block.mean, normal.usual["mean"].ends, limit)


def blocks_since(normal: Normal, start: BlockStart) -> int:
    """As far as the recent ones reach."""
    return int(np.count_nonzero(normal.recent[:, READING] >= start.reading))


def statistic_of(residuals: Floats) -> Statistic:
    """In which a state is furthest from the nearest known one. Steps that grow with the variance are no rhythm."""
    level, variance, steps, move = residuals.tolist()
    if math.hypot(level, move) >= max(abs(variance), abs(steps)):
        return "mean"
    return "variance" if abs(variance) > abs(steps) / (2 if variance * steps > 0 else 1) else "frequency"


def _deviation(
    normal: Normal, cause: Cause, statistic: Statistic, blocks: int, before: float, after: float
) -> Deviation:
    reading, time = normal.recent[-blocks, [READING, TIME]].tolist()
    start = BlockStart(int(reading), None if math.isnan(time) else time)
    return Deviation(cause, statistic, start, float(before), float(after), normal.usual[statistic].ends)


def _blocks_since_split(values: Floats) -> int:
    left = np.arange(1, len(values))
    heights = np.cumsum(values - values.mean())[:-1] ** 2 / (left * (len(values) - left))
    return len(values) - 1 - int(heights.argmax())
