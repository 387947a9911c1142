"""Drops the changes that wander or a few outliers explain. That can only lower the rate of false alarms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from math import log10
from typing import NamedTuple

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import BlockChange, Blocks
from hushpoint.detectors.windowed.describe import level
from hushpoint.detectors.windowed.noise_models import median_of_three, prepare, stabilise
from hushpoint.detectors.windowed.shapes.likeness import leanings
from hushpoint.detectors.windowed.shapes.search import MIN_SIDE
from hushpoint.stats.shape import FEATURES, shape_features

# Of `_sharpness`. A steady slope has 30, and noise of short memory exceeds 68 in one window of a hundred.
_UNLIKE_SLOPE, _UNLIKE_WANDER, _SHARP = 30.0, 60.0, 100.0
_DOUBTFUL_P = 1e-6
_MINOR = 0.3  # a minor change has less than this share of the weight of the greatest change of shape
_MAX_WEIGHT = 30.0
_OFTEN = 0.08
_SHORT_BLOCKS, _BY_CHANCE = 8, 0.02


class Weighed(NamedTuple):
    """A change, with the p-value of each test; 1 for a test that did not find it."""

    change: BlockChange
    step_p: float
    shape_p: float = 1.0

    @property
    def weight(self) -> float:
        return min(max(step_weight(self.step_p), shape_weight(self.shape_p)), _MAX_WEIGHT)


def step_weight(p_value: float) -> float:
    return 2 - 0.5 * log10(p_value + 1e-300)


def shape_weight(p_value: float) -> float:
    """Ranks bound this test's evidence, so its p-values count for more."""
    return 2.6 - 1.3 * log10(p_value + 1e-300) if p_value < 1 else 0.0


def screened(blocks: Blocks, ranks: Floats | None, found: Sequence[Weighed]) -> list[BlockChange]:
    """The least sharp goes first, since the others are then judged over longer stretches."""
    kept, dropped, has_heavy_tails = list(found), list[BlockChange](), _has_heavy_tails(blocks)
    first_places = dict(zip((each.change.block for each in kept), _places(blocks, kept), strict=True))

    @cache
    def judged(change: BlockChange, start: int, stop: int) -> tuple[float, bool]:
        return _sharpest(blocks, ranks, change, start, stop), _is_outliers(blocks, change, start, stop)

    def needed(each: Weighed, greatest: float) -> float:
        """The sharpness without which it is dropped."""
        if each.weight < _MINOR * greatest:  # real waveforms are never quite steady
            return _SHARP
        change = each.change
        if each.step_p > _DOUBTFUL_P and each.shape_p == 1 and _is_within_noise(blocks, change):
            return _UNLIKE_WANDER
        is_by_tails = has_heavy_tails and each.shape_p == 1 and change.statistic != "frequency"
        # Without its other end, a pulse's edge is no step.
        return _UNLIKE_SLOPE * (is_by_tails or any(_are_one_pulse(change, other) for other in dropped))

    while kept:
        greatest, margins = max(each.weight * (each.shape_p < 1) for each in kept), []
        for each, place in zip(kept, _places(blocks, kept), strict=True):
            (sharpness, is_outliers), least = judged(each.change, *place), needed(each, greatest)
            margins.append((min(1, sharpness / least) if least else 1, not is_outliers, each.weight))
        if min(margins)[:2] == (1, True):
            break
        dropped.append(kept.pop(margins.index(min(margins))).change)
    return [
        each.change if first_places[each.change.block] == place else _with_levels(blocks, each.change, *place)
        for each, place in zip(kept, _places(blocks, kept), strict=True)
    ]


def _places(blocks: Blocks, kept: Sequence[Weighed]) -> list[tuple[int, int]]:
    """The stretch between each one's neighbours."""
    edges = [0, *(each.change.block for each in kept), len(blocks)]
    return list(zip(edges, edges[2:], strict=False))


def _are_one_pulse(one: BlockChange, other: BlockChange) -> bool:
    is_undone = one.statistic == other.statistic and (one.after > one.before) != (other.after > other.before)
    return is_undone and abs(one.block - other.block) <= _SHORT_BLOCKS and not one.is_of_shape


def _has_heavy_tails(blocks: Blocks) -> bool:
    """Whether one reading often makes most of a block's variance. Its kurtosis is then near the block's length."""
    if blocks.moments is None:
        return False
    kurtosis = shape_features(blocks.moments)[:, FEATURES.index("kurtosis")]
    return bool(np.mean(kurtosis > blocks.counts / 2) >= _OFTEN)


def _is_within_noise(blocks: Blocks, change: BlockChange) -> bool:
    """A step of the mean that single readings would not show. Wander under the noise makes such steps."""
    variance = np.median(blocks.summaries["variance"]) if "variance" in blocks.summaries else 0.0
    return change.statistic == "mean" and bool((change.after - change.before) ** 2 < variance)


def _with_levels(blocks: Blocks, change: BlockChange, start: int, stop: int) -> BlockChange:
    before, after = (level(blocks, change.statistic, *side) for side in ((start, change.block), (change.block, stop)))
    return replace(change, before=before, after=after)


def _sharpest(blocks: Blocks, ranks: Floats | None, change: BlockChange, start: int, stop: int) -> float:
    split, around = change.block - start, blocks.take(slice(start, stop))
    if min(split, stop - change.block) < 2:
        return np.inf
    series = [prepare(around, name).values for name in change.moved]
    if ranks is not None and min(split, stop - change.block) >= MIN_SIDE:
        series.append(leanings(ranks[start:stop], split))
    return max(_sharpness(values, split) for values in series)


def _sharpness(values: Floats, split: int) -> float:
    """A self-normalised CUSUM: the step, measured against how far each side strays by itself."""
    sides = values[:split] - values[0], values[split:] - values[0]
    strayed = sum(float((np.cumsum(side - side.mean()) ** 2).sum()) for side in sides) / len(values)
    height = (sides[1].mean() - sides[0].mean()) * len(sides[0]) * len(sides[1]) / len(values)
    return float(height**2 / max(strayed, 1e-12 * height**2, 1e-300))


def _is_outliers(blocks: Blocks, change: BlockChange, start: int, stop: int) -> bool:
    """Whether lone spikes are so common in the window that this short level is just a few of them in a row."""
    short, long = sorted((slice(start, change.block), slice(change.block, stop)), key=lambda at: at.stop - at.start)
    if short.stop - short.start > _SHORT_BLOCKS or change.is_of_shape:
        return False
    values = stabilise(blocks, change.statistic)
    usual = np.median(values[long])
    values = (values - usual) * np.sign(values[short].mean() - usual)
    half = float(np.sort(values[short])[len(values[short]) // 2]) / 2
    is_spike = values - median_of_three(values) >= half
    is_spike[max(0, short.start - 1) : short.stop + 1] = False
    return bool(len(values) * is_spike.mean() ** (values[short] >= half).sum() > _BY_CHANCE)
