"""Say what is unlike on the two sides of a cut."""

from dataclasses import replace

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import BlockChange, Blocks, ShapeMove
from hushpoint.detectors.windowed.describe import large_enough, level
from hushpoint.detectors.windowed.noise_models import prepare
from hushpoint.detectors.windowed.shapes.search import ShapeCut
from hushpoint.stats.live_summaries import estimated_rates
from hushpoint.stats.shape import FEATURES, mean_squares, shape_features

_MOVED = 3.5  # standard deviations, among so many features
_NOISE_TURNS, _EXTRA_TURNS = 2 / 3, 0.05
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
    if _is_coarse(blocks.take(slice(start, cut.block))) and _is_coarse(blocks.take(slice(cut.block, stop))):
        return None
    shape = shape_move(blocks, ranks, start, cut.block, stop, alone=True)
    if shape and _glides(blocks, shape.feature, start, cut.block, stop):
        return None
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


def _glides(blocks: Blocks, feature: str, start: int, block: int, stop: int) -> bool:
    """Whether the feature moves smoothly through the cut, as when a steady tone beats against the blocks."""
    assert blocks.moments is not None
    values, split = shape_features(blocks.moments[start:stop])[:, FEATURES.index(feature)], block - start
    steps = np.abs(np.diff(values))
    is_smooth = np.median(steps) < np.std(values) / 10
    return bool(is_smooth and steps[max(0, split - 3) : split + 2].max() < 4 * np.quantile(steps, 0.75))


def _is_coarse(blocks: Blocks) -> bool:
    """Noise on a few levels has a shape that follows where the mean lies between them. Its ties show as extra turns."""
    assert blocks.moments is not None
    squares = mean_squares(blocks.moments)
    without_ties = float(np.median(estimated_rates(squares[:, 1], squares[:, 2])))
    return bool(np.median(blocks.summaries["frequency"]) > max(_NOISE_TURNS, without_ties) + _EXTRA_TURNS)


def _contrasts(table: Floats, split: int) -> Floats:
    """For each column, how far apart its two sides are, in standard deviations of that difference."""
    before, after = table[:split], table[split:]
    noise = (before.var(axis=0) + 1e-3) / len(before) + (after.var(axis=0) + 1e-3) / len(after)
    contrasts: Floats = np.abs(after.mean(axis=0) - before.mean(axis=0)) / np.sqrt(noise)
    return contrasts
