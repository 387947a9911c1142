"""Drops the changes that wander or a few outliers explain. That can only lower the rate of false alarms."""

from collections.abc import Sequence
from dataclasses import replace
from math import log10

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import BlockChange, Blocks
from hushpoint.detectors.windowed.describe import level
from hushpoint.detectors.windowed.noise_models import prepare, stabilise
from hushpoint.detectors.windowed.shapes.likeness import leanings
from hushpoint.detectors.windowed.shapes.search import MIN_SIDE

# Of `_sharpness`. A steady slope has 30, and noise of short memory exceeds 68 in one window of a hundred.
_UNLIKE_WANDER, _SHARP = 30.0, 200.0
_DOUBTFUL_WEIGHT = 4.5  # that of a step with a p-value of 1e-5
_MINOR, _MAX_WEIGHT = 0.5, 30.0  # a minor change has less than this share of the weight of the window's greatest
_SHORT_BLOCKS, _BY_CHANCE = 8, 0.02


def screened(
    blocks: Blocks, ranks: Floats | None, changes: Sequence[BlockChange], weights: Sequence[float]
) -> list[BlockChange]:
    """The least sharp goes first, since the others are then judged over longer stretches."""
    kept = list(zip(changes, (min(weight, _MAX_WEIGHT) for weight in weights), strict=True))
    known: dict[tuple[int, int, int], tuple[float, bool]] = {}
    first_places: dict[int, tuple[int, int, int]] = {}
    while kept:
        edges, greatest, margins = [0, *(each.block for each, _ in kept), len(blocks)], max(w for _, w in kept), []
        for (change, weight), start, stop in zip(kept, edges, edges[2:], strict=False):
            if (place := (start, change.block, stop)) not in known:
                known[place] = _sharpest(blocks, ranks, change, start, stop), _is_outliers(blocks, change, start, stop)
            sharpness, is_outliers = known[place]
            # One that has lost a near neighbour may have been only the other end of a pulse.
            ends = zip(first_places.setdefault(change.block, place), place, strict=True)
            is_orphan = any(was != now and abs(was - change.block) <= _SHORT_BLOCKS for was, now in ends)
            is_doubtful = is_orphan or weight < _DOUBTFUL_WEIGHT
            needed = _SHARP if weight < _MINOR * greatest else _UNLIKE_WANDER * is_doubtful
            margins.append((min(1, sharpness / needed) if needed else 1, not is_outliers, weight))
        if min(margins)[:2] == (1, True):
            break
        del kept[margins.index(min(margins))]
    edges = [0, *(each.block for each, _ in kept), len(blocks)]
    return [
        change if first_places[place[1]] == place else _with_levels(blocks, change, place[0], place[2])
        for (change, _), place in zip(kept, zip(edges, edges[1:], edges[2:], strict=False), strict=True)
    ]


def _with_levels(blocks: Blocks, change: BlockChange, start: int, stop: int) -> BlockChange:
    before, after = (level(blocks, change.statistic, *side) for side in ((start, change.block), (change.block, stop)))
    return replace(change, before=before, after=after)


def weight_of(step_p: float, shape_p: float) -> float:
    """How convincing a change is. Ranks bound the shape test's evidence, so its p-values count for more."""
    return max(2 - 0.5 * log10(step_p + 1e-300), (2.6 - 1.3 * log10(shape_p + 1e-300)) * (shape_p < 1))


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
    around = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(values, 3, "reflect"), 7), axis=1)
    is_spike = values - around >= half
    is_spike[max(0, short.start - 1) : short.stop + 1] = False
    return bool(len(values) * is_spike.mean() ** (values[short] >= half).sum() > _BY_CHANCE)
