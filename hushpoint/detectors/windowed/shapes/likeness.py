"""How alike blocks are. Two are alike if few others are nearer, so no distribution is assumed."""

import numpy as np

from hushpoint.arrays import Floats, Ints
from hushpoint.detectors.blocks import Blocks
from hushpoint.stats.shape import SIGNALS, mean_squares, shape_features

MAX_CELLS = 128  # in one comparison of all pairs

_JITTER = 0.01  # breaks ties, and hides differences too small to matter, such as those of decryption
_RIDGE = 0.2  # keeps a direction in which blocks hardly differ from being magnified


def block_ranks(blocks: Blocks) -> Floats:
    """By block: the standardised rank of each of the FEATURES, and then of three mean squares.

    The mean is left out, so that drift and wander are no change.
    """
    assert blocks.moments is not None
    # A short block has another shape, whatever its readings, so it is given that of the one before it.
    is_whole = 2 * blocks.counts > blocks.counts.max()
    moments = blocks.moments[np.maximum.accumulate(np.where(is_whole, np.arange(len(blocks)), is_whole.argmax()))]
    features, skews = shape_features(moments), len(SIGNALS)
    logs = np.log(np.maximum(np.hstack([features[:, skews:], mean_squares(moments)[:, :3]]), 1e-9))
    table = np.hstack([features[:, :skews], logs])
    table += _JITTER * np.random.default_rng(0).standard_normal(table.shape)
    ranks = table.argsort(axis=0).argsort(axis=0).astype(np.float64)
    standard: Floats = (ranks - ranks.mean(axis=0)) / max(float(ranks[:, 0].std()), 1.0)
    return standard


def whitened(ranks: Floats) -> Floats:
    """So that features which say the same count once."""
    strengths, directions = np.linalg.eigh(ranks.T @ ranks / len(ranks))
    points: Floats = ranks @ directions / np.sqrt(strengths + _RIDGE)
    return points


def _nearness(points: Floats, others: Floats, itself: tuple[Ints, Ints]) -> Floats:
    """From each point to each of the others, by its place among them. The last two axes are points and features."""
    distances = (others * others).sum(axis=-1)[..., None, :] - 2 * points @ others.swapaxes(-1, -2)
    distances[..., itself[0], itself[1]] = np.inf
    nearness: Floats = np.empty_like(distances)
    np.put_along_axis(nearness, distances.argsort(axis=-1), -np.log1p(np.arange(others.shape[-2])), axis=-1)
    nearness[..., itself[0], itself[1]] = 0
    return nearness


def split_scores(points: Floats) -> Floats:
    """By interval and split: how much less likeness crosses it than chance would give, in standard deviations."""
    count = points.shape[1]
    every, is_pair = np.arange(count), ~np.eye(count, dtype=bool)
    like = _nearness(points, points, (every, every))
    like += like.swapaxes(1, 2).copy()
    for _ in range(2):  # a block that is like all others, or like none, says nothing of a split
        rows = like.sum(axis=2) / (count - 1)
        like -= (rows[:, :, None] + rows[:, None, :] - rows.mean(axis=1)[:, None, None]) * is_pair
    crossing = np.cumsum(like.sum(axis=2) - 2 * np.tril(like).sum(axis=2), axis=1)[:, :-1]
    deviation = np.sqrt(2 * (like * like).sum(axis=(1, 2)) / (count * (count - 1)) + 1e-12)
    scores: Floats = -crossing / (deviation[:, None] * every[1:] * (count - every[1:]) / count)
    return scores


def leanings(ranks: Floats, split: int) -> Floats:
    """For each block: how much more it is like those before the split than like those after it."""
    points, sides = whitened(ranks), ((0, split), (split, len(ranks)))
    before, after = (np.unique(np.linspace(low, high - 1, MAX_CELLS // 2).astype(np.int64)) for low, high in sides)
    chosen = np.concatenate([before, after])
    like = _nearness(points, points[chosen], (chosen, np.arange(len(chosen))))
    means = []
    for columns, own in ((slice(len(before)), before), (slice(len(before), None), after)):
        others = np.full(len(ranks), len(own))
        others[own] -= 1
        means.append(like[:, columns].sum(axis=1) / np.maximum(others, 1))
    leaning: Floats = means[0] - means[1]
    return leaning
