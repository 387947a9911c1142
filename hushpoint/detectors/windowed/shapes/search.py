"""Cut a window wherever the blocks on two sides are unlike."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.detectors.windowed.describe import PLAUSIBLE
from hushpoint.detectors.windowed.shapes.likeness import MAX_CELLS, leanings, split_scores, whitened
from hushpoint.detectors.windowed.significance import FURTHER_ALPHA, MANY_CUTS_FROM, p_value
from hushpoint.stats.shape import MIN_SHAPE_BLOCKS, SHAPE

MIN_SIDE = 3  # blocks

_PER_DEVIATION = 3  # puts a score on about the scale of the step test's, twice a log likelihood
_SHORTNESS_COST = 2.0  # short intervals are many, so chance favours them
_BATCH = 200_000  # pairs of blocks at a time


class Candidate(NamedTuple):
    score: float
    block: int  # the first after it
    start: int  # of the interval in which it was the best
    stop: int


class ShapeCut(NamedTuple):
    block: int
    earliest: int
    latest: int
    p_value: float


def candidates(ranks: Floats) -> list[Candidate]:
    """The best split of the whole, of its halves, of its quarters and so on, which overlap by half. Best first."""
    size = len(ranks)
    sums = np.vstack([np.zeros(ranks.shape[1]), whitened(ranks).cumsum(axis=0)])
    found: list[Candidate] = []
    for length in _lengths(size):
        starts = np.linspace(0, size - length, 1 + int(np.ceil(2 * (size - length) / length))).astype(np.int64)
        # A long interval is taken in cells of several blocks.
        width = -(-length // MAX_CELLS)
        edges, batch = width * np.arange(length // width + 1), max(1, _BATCH // (length // width) ** 2)
        for some in np.split(starts, range(batch, len(starts), batch)):
            scores = split_scores(np.diff(sums[some[:, None] + edges], axis=1))[:, MIN_SIDE - 1 : 1 - MIN_SIDE]
            best = _PER_DEVIATION * scores.max(axis=1) - _SHORTNESS_COST * np.log(size / length)
            blocks = some + edges[MIN_SIDE + scores.argmax(axis=1)]
            found += map(Candidate, best.tolist(), blocks.tolist(), some.tolist(), (some + length).tolist())
    return sorted(found, reverse=True)


def _lengths(size: int) -> Iterator[int]:
    while size >= MIN_SHAPE_BLOCKS:
        yield size
        size //= 2


def find_cuts(ranks: Floats, alpha: float, share: float) -> list[ShapeCut]:
    """As `find_splits` does for steps."""
    p_values: dict[int, float] = {}
    pending = [(0, len(ranks), alpha * share)]
    while pending:
        start, stop, rate = pending.pop()
        if stop - start >= MIN_SHAPE_BLOCKS and (cuts := _cuts(ranks[start:stop], rate)):
            p_values |= {start + block: chance for block, chance in cuts.items()}
            edges = [start, *sorted(start + block for block in cuts), stop]
            pending += [(low, high, min(alpha, FURTHER_ALPHA)) for low, high in pairwise(edges)]
    found: list[ShapeCut] = []
    blocks = sorted(p_values)
    for block, stop in zip(blocks, [*blocks[1:], len(ranks)], strict=False):
        start = found[-1].block if found else 0
        best, earliest, latest = (start + each for each in _placed(ranks[start:stop], block - start))
        found.append(ShapeCut(best, earliest, latest, p_values[block]))
    return found


def _cuts(ranks: Floats, rate: float) -> dict[int, float]:
    """With their p-values. A long stretch is also cut at the significant splits well away from its best."""
    cuts, taken = {}, np.zeros(len(ranks), dtype=bool)
    for each in candidates(ranks):
        if taken[each.start : each.stop].any():
            continue
        if (chance := p_value(each.score, SHAPE, len(ranks))) > rate:
            break
        cuts[each.block] = chance
        if len(ranks) < MANY_CUTS_FROM:
            break
        taken[each.start : each.stop], rate = True, min(rate, FURTHER_ALPHA)
    return cuts


def _placed(ranks: Floats, block: int) -> tuple[int, int, int]:
    """Between its neighbours: the block that fits best, and the first and the last that fit nearly as well."""
    if len(ranks) < 2 * MIN_SIDE:
        return block, block, block
    tried = [block]
    for _ in range(2):
        sides = ranks[:block], ranks[block:]
        # Whitening blurs a change that is plain in a few features, so those are weighed by themselves too.
        weights = (sides[0].mean(axis=0) - sides[1].mean(axis=0)) / (sides[0].var(axis=0) + sides[1].var(axis=0) + 0.1)
        fit = (_fit(leanings(ranks, block), block) + _fit(ranks @ weights, block)) / 2
        tried.append(block := MIN_SIDE + int(fit.argmax()))
    # The block that holds a change is like neither side, so it may be put with either.
    plausible = [*tried, block - 1, block + 1, *(MIN_SIDE + np.flatnonzero(fit >= fit.max() - PLAUSIBLE)).tolist()]
    return block, min(plausible), max(plausible)


def _fit(values: Floats, block: int) -> Floats:
    """Twice the log likelihood of each split that leaves MIN_SIDE blocks, given the levels around this one."""
    before, after = values[:block], values[block:]
    preference = ((values - after.mean()) ** 2 - (values - before.mean()) ** 2) / max(before.var(), after.var(), 1e-12)
    return np.cumsum(preference)[MIN_SIDE - 1 : -MIN_SIDE]
