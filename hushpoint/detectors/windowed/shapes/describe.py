"""Say what is unlike on the two sides of a cut."""

from dataclasses import replace

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import BlockChange, Blocks, ShapeMove
from hushpoint.detectors.windowed.describe import large_enough, level
from hushpoint.detectors.windowed.noise_models import prepare
from hushpoint.detectors.windowed.shapes.search import ShapeCut
from hushpoint.stats.shape import FEATURES, shape_features

_MOVED = 3.5  # standard deviations, among so many features
_NOTABLE = 0.1  # of a skewness, and as a share of any other feature


def shape_move(blocks: Blocks, ranks: Floats, start: int, block: int, stop: int, *, alone: bool) -> ShapeMove | None:
    """The feature that moved most. Beside a step, only one that says something new counts: roughness is rhythm."""
    assert blocks.moments is not None
    features = shape_features(blocks.moments[start:stop])
    before, after = np.median(features[: block - start], axis=0), np.median(features[block - start :], axis=0)
    contrasts = _contrasts(ranks[start:stop], block - start)
    is_skew = np.array(["skewness" in name for name in FEATURES])
    is_notable = np.abs(after - before) >= _NOTABLE * np.where(is_skew, 1, np.maximum(before, after))
    is_new = is_notable & np.array(["roughness" not in name for name in FEATURES])
    own = contrasts[: len(FEATURES)]
    if (own * is_new).max() >= _MOVED:
        best = int((own * is_new).argmax())
    elif alone and (own.max() >= _MOVED or own.max() >= contrasts[len(FEATURES) :].max()):
        best = int(own.argmax())
    else:
        return None
    return ShapeMove(FEATURES[best], float(before[best]), float(after[best]))


def describe_cut(
    blocks: Blocks, ranks: Floats, cut: ShapeCut, start: int, stop: int, min_shift: float
) -> BlockChange | None:
    """The change at a cut where the step test found none, or None if it is one of noise and too small to count."""
    shape = shape_move(blocks, ranks, start, cut.block, stop, alone=True)
    names = ("variance", "frequency")
    around = blocks.take(slice(start, stop))
    channels = [prepare(around, name) for name in names]
    contrasts = _contrasts(np.column_stack([at.values / np.sqrt(at.least_noise) for at in channels]), cut.block - start)
    name = "variance" if shape is None or contrasts[0] > max(contrasts[1], _MOVED) else "frequency"
    levels = level(blocks, name, start, cut.block), level(blocks, name, cut.block, stop)
    if shape is None and not large_enough(blocks, name, *levels, min_shift):
        return None
    change = BlockChange(cut.block, cut.earliest, cut.latest, name, (name,), *levels, cut.p_value)
    return replace(change, shape=shape, is_of_shape=shape is not None)


def _contrasts(table: Floats, split: int) -> Floats:
    """For each column, how far apart its two sides are, in standard deviations of that difference."""
    before, after = table[:split], table[split:]
    noise = (before.var(axis=0) + 1e-3) / len(before) + (after.var(axis=0) + 1e-3) / len(after)
    contrasts: Floats = np.abs(after.mean(axis=0) - before.mean(axis=0)) / np.sqrt(noise)
    return contrasts
